import { basename, dirname, resolve } from 'node:path';
import { configLabel, makePlan } from '../config/plan.ts';
import type { Options } from '../config/schema.ts';
import type { EventBody } from '../events.ts';
import { displayPath, statOrNothing } from '../util/paths.ts';
import { judgeFile, judgeFolder, rulesAt } from '../watch/rules/folder-rules.ts';
import { emptyRoots, largestFolders, tally } from '../watch/summary.ts';
import { Watcher } from '../watch/watcher.ts';
import { pollOptions, workerRules } from './watching.ts';

const LARGEST_SHOWN = 5;

export interface PathVerdict {
  path: string;
  worker?: string;
  /** Whether a change to the file, or to a file in the folder, restarts the worker. */
  watched: boolean;
  reason: string;
  exists: boolean;
}

export interface Explanation {
  config?: string;
  workers: { name?: string; roots: string[]; files: number; folders: number }[];
  sources: string[];
  largest: { path: string; files: number; folders: number }[];
  notes: string[];
}

/** The verdict of each worker's rules on each path. The options need no command. */
export function explainPaths(paths: string[], options: Options = {}): PathVerdict[] {
  const plan = makePlan(options);
  const workers = plan.workers.map((spec) => ({ worker: spec.name, rules: workerRules(spec, plan) }));
  return paths.flatMap((path) => {
    const absolute = resolve(plan.cwd, path);
    const stats = statOrNothing(absolute);
    return workers.map(({ worker, rules }) => {
      const verdict =
        (stats?.isDirectory() ?? path.endsWith('/'))
          ? judgeFolder(rulesAt(rules, absolute))
          : judgeFile(rulesAt(rules, dirname(absolute)), basename(absolute));
      return { path, worker, ...verdict, exists: stats !== undefined };
    });
  });
}

/** Watches as `supervise` would, but runs nothing, and reports what it found. */
export async function explain(options: Options = {}): Promise<Explanation> {
  const plan = makePlan(options);
  const { cwd, source } = plan;
  const notes: string[] = [];
  const emit = (event: EventBody): void => {
    if (event.type === 'polling') notes.push(`polling ${event.path}: ${event.reason}`);
    if (event.type === 'warning') notes.push(event.message);
  };
  const workers = plan.workers.map((spec) => ({ name: spec.name, rules: workerRules(spec, plan), onChange: () => {} }));
  const watcher = await new Promise<Watcher>((done, refuse) => {
    const watcher = new Watcher({ cwd, emit, onRefusal: refuse });
    void watcher.subscribe(workers, pollOptions(plan)).then(() => done(watcher));
  });
  const { sources, snapshot } = watcher;
  watcher.close();
  return {
    config: source && configLabel(cwd, source),
    workers: workers.map(({ name, rules }) => {
      const total = tally(snapshot.top, [rules]);
      notes.push(...emptyRoots(rules, total));
      const roots = rules.roots.map(({ pattern, path }) => pattern ?? displayPath(cwd, path));
      return { name, roots, files: total.files, folders: total.folders };
    }),
    sources,
    largest: largestFolders(snapshot.top, LARGEST_SHOWN).map((each) => ({
      ...each,
      path: displayPath(cwd, each.path),
    })),
    notes,
  };
}
