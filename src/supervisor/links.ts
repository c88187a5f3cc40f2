import { dirname, join } from 'node:path';
import { peekEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { LinkedPackage } from '../events.ts';
import { stepsOf } from '../runtimes/command-line.ts';
import type { Link } from '../runtimes/link.ts';
import { runsOnNode } from '../runtimes/node.ts';
import { nodeLinks } from '../runtimes/node-links.ts';
import { pythonArgv } from '../runtimes/python.ts';
import { editableLinks, pythonPathLinks } from '../runtimes/python-links.ts';
import { displayPath } from '../util/paths.ts';
import { judgeFolder, rulesAt } from '../watch/rules/folder-rules.ts';
import { Rules } from '../watch/rules/rules.ts';
import { scriptsIn } from '../watch/rules/scripts.ts';

export interface Links {
  /** To add to the worker's rules. */
  watched: Link[];
  /** To tell the user: those, and the ones that are left out. */
  report: LinkedPackage[];
}

/** The source that a worker loads from elsewhere, less what its rules cover as they are, or ignore. */
export function linksOf(spec: WorkerSpec, shownFrom: string): Links {
  const rules = new Rules(spec);
  const isMissed = (folder: string): boolean => {
    // A folder may count while git ignores all in it, so the question is put to one below.
    const inside = rulesAt(rules, join(folder, '\x01'));
    return !inside.ignored && !judgeFolder(inside).watched;
  };
  const links = (spec.keep ? [] : findLinks(spec)).filter(
    ({ name, path, entryFolders }, index, all) =>
      all.findIndex((other) => other.path === path) === index &&
      !spec.ignore.includes(name) &&
      [path, ...entryFolders].some(isMissed),
  );
  const isNarrowed = spec.dialect === 'nodemon' || rules.roots.some(({ pattern }) => pattern !== undefined);
  const whyNot = (link: Link): LinkedPackage['skipped'] =>
    isNarrowed ? 'outside-watch' : link.isUnrelated ? 'no-dependency' : undefined;
  const told = links.filter((link) => !(isNarrowed && link.isUnrelated));
  return {
    watched: told.filter((link) => !whyNot(link)),
    report: told.map((link) => ({ name: link.name, path: displayPath(shownFrom, link.path), skipped: whyNot(link) })),
  };
}

/** A worker that is plainly Python loads no Node package, and the other way round. Of any other, both are possible. */
function findLinks(spec: WorkerSpec): Link[] {
  const { command, cwd } = spec;
  const launch = { cwd, env: peekEnvironment(spec) };
  const steps = stepsOf(command, cwd);
  const lasting = steps.filter(({ isLasting }) => isLasting);
  const isAll = (test: (argv: string[]) => unknown): boolean =>
    lasting.length > 0 && lasting.every(({ argv }) => test(argv));
  const words = steps.flatMap((step) => step.words);
  const pythonPaths = [launch.env.PYTHONPATH ?? '', ...words.flatMap((word) => /(?<=^PYTHONPATH=).*/.exec(word) ?? [])];
  const folders = [cwd, ...steps.flatMap((step) => [step.cwd, ...scriptsIn(step.argv, step.cwd).map(dirname)])];
  return [
    ...(isAll((argv) => pythonArgv(argv, launch)) ? [] : nodeLinks([...new Set(folders)])),
    ...(isAll((argv) => runsOnNode(argv, launch))
      ? []
      : [...editableLinks({ ...launch, command: words }), ...pythonPathLinks(pythonPaths, cwd)]),
  ];
}
