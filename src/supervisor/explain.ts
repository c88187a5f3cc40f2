import { basename, dirname, resolve } from 'node:path';
import { linksOf } from '../changes/links.ts';
import { pollOptions, workerRules } from '../changes/worker-rules.ts';
import { peekEnvironment } from '../config/environment.ts';
import { configLabel, makePlan, type Plan, type WorkerSpec } from '../config/plan.ts';
import type { Options } from '../config/schema.ts';
import type { EventBody, LinkedPackage } from '../events.ts';
import { QUEUE_TIMEOUT_MS, stopSignal, USUAL } from '../runtimes/profiles.ts';
import { queueLibrary, whereaboutsOf } from '../runtimes/queue-libraries.ts';
import { displayPath, statOrNothing } from '../util/paths.ts';
import { judgeFile, judgeFolder, rulesAt } from '../watch/rules/folder-rules.ts';
import { skipped, type Verdict } from '../watch/rules/verdict.ts';
import { emptyRoots, largestFolders, tally } from '../watch/summary.ts';
import { Watcher } from '../watch/watcher.ts';
import { type ProgramCall, programsOf, warningsOnCommand } from './command-advice.ts';

const MAX_LARGEST_FOLDERS = 5;
const KEPT = skipped('the worker is kept running (see --keep)');

export interface PathVerdict {
  path: string;
  worker?: string;
  /** Whether a change to the file, or to a file in the folder, restarts the worker. */
  watched: boolean;
  reason: string;
  exists: boolean;
}

export interface StopExplanation {
  /**
   * The queue that the command's text names. A queue that the text does not show, as behind a
   * script, is still found among the processes at each stop.
   */
  profile?: string;
  /** If there is no profile, this is the queue library that the project depends on. */
  library?: string;
  signal: string;
  /** This is Infinity if there is no deadline. */
  timeoutMs: number;
}

export interface Explanation {
  config?: string;
  workers: {
    name?: string;
    roots: string[];
    files: number;
    folders: number;
    /** This is absent if no command was given. */
    stop?: StopExplanation;
    linked: LinkedPackage[];
    kept: boolean;
  }[];
  sources: string[];
  largest: { path: string; files: number; folders: number }[];
  notes: string[];
}

/**
 * Says for each path and each worker whether a change restarts the worker, and why. The options
 * need not include a command.
 */
export function explainPaths(paths: string[], options: Options = {}): PathVerdict[] {
  const plan = makePlan(options);
  return judgePaths(paths, plan, (spec, _path, { watched, reason }) => ({
    watched,
    reason: spec.imports
      ? `${reason} · under --imports, only a running reworker can tell for sure`
      : reason,
  }));
}

/**
 * Judges each path by each worker's rules. `refine` may replace the verdict on a file, but is not
 * called for a folder.
 * @internal
 */
export function judgePaths(
  paths: string[],
  plan: Plan,
  refine: (spec: WorkerSpec, path: string, usual: Verdict) => Verdict,
): PathVerdict[] {
  const workers = plan.workers.map((spec) => ({
    spec,
    rules: workerRules(spec, plan, linksOf(spec, plan.cwd)),
  }));
  return paths.flatMap((path) => {
    const absolute = resolve(plan.cwd, path);
    const stats = statOrNothing(absolute);
    return workers.map(({ spec, rules }) => {
      const verdict =
        (stats?.isDirectory() ?? path.endsWith('/'))
          ? judgeFolder(rulesAt(rules, absolute))
          : refine(
              spec,
              absolute,
              judgeFile(rulesAt(rules, dirname(absolute)), basename(absolute)),
            );
      return {
        path,
        worker: spec.name,
        ...(spec.keep && verdict.watched ? KEPT : verdict),
        exists: stats !== undefined,
      };
    });
  });
}

/** Watches as `supervise` would, but runs nothing, and reports what it found. */
export async function explain(options: Options = {}): Promise<Explanation> {
  const plan = makePlan(options);
  const { cwd, source } = plan;
  const notes = plan.workers.flatMap((spec) =>
    warningsOnCommand(spec, []).map(({ message }) => message),
  );
  const emit = (event: EventBody): void => {
    if (event.type === 'polling') notes.push(`polling ${event.path}: ${event.reason}`);
    if (event.type === 'warning') notes.push(event.message);
  };
  const workers = plan.workers.map((spec) => {
    const links = linksOf(spec, cwd);
    return { spec, links, rules: workerRules(spec, plan, links), onChange: () => {} };
  });
  const watcher = await new Promise<Watcher>((done, refuse) => {
    const watcher = new Watcher({ cwd, emit, onRefusal: refuse });
    void watcher.subscribe(workers, pollOptions(plan)).then(() => done(watcher));
  });
  const { sources, snapshot } = watcher;
  watcher.close();
  return {
    config: source && configLabel(cwd, source),
    workers: workers.map(({ spec, links, rules }) => {
      const total = tally(snapshot.top, [rules]);
      notes.push(...emptyRoots(rules, total));
      const roots = rules.roots.map(({ pattern, path }) => pattern ?? displayPath(cwd, path));
      return {
        name: spec.name,
        roots,
        files: total.files,
        folders: total.folders,
        stop: spec.command.length > 0 ? explainStop(spec) : undefined,
        linked: links.report,
        kept: spec.keep,
      };
    }),
    sources,
    largest: largestFolders(snapshot.top, MAX_LARGEST_FOLDERS).map((each) => ({
      ...each,
      path: displayPath(cwd, each.path),
    })),
    notes,
  };
}

function explainStop(spec: WorkerSpec): StopExplanation {
  const calls = programsOf(spec);
  const { program, words = [] } = calls.findLast((call) => call.program.queue) ?? {};
  // With a launcher, as in `uv run worker.py`, the script itself may be the first word of the
  // simple command.
  const scriptOf = ({ program, argv: [first = ''], cwd }: ProgramCall): string =>
    program.script ?? resolve(cwd, first);
  const libraryOf = (call: ProgramCall) =>
    queueLibrary({ ...whereaboutsOf(call.program, call.cwd, spec.cwd), script: scriptOf(call) });
  const library = program ? undefined : calls.map(libraryOf).find(Boolean)?.name;
  const env = peekEnvironment(spec);
  const assigned = (name: string) =>
    words.findLast((word) => word.startsWith(`${name}=`))?.slice(name.length + 1);
  return {
    profile: program?.queue?.name,
    library,
    signal: stopSignal(spec, program, (name) => assigned(name) ?? env[name]),
    timeoutMs: spec.stopTimeout ?? (program || library ? QUEUE_TIMEOUT_MS : USUAL.timeoutMs),
  };
}
