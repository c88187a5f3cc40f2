import { basename, dirname, join } from 'node:path';
import { peekEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { LinkedPackage } from '../events.ts';
import { PYTHON_PROBE } from '../probe/protocol.ts';
import { cargoLinks } from '../runtimes/cargo-links.ts';
import { commandsIn, mayBuildFirst } from '../runtimes/command-line.ts';
import { goLinks } from '../runtimes/go-links.ts';
import type { Link } from '../runtimes/link.ts';
import { Manifest } from '../runtimes/manifest.ts';
import { runsOnNode } from '../runtimes/node.ts';
import { importLinks, membersNamed, nodeLinks } from '../runtimes/node-links.ts';
import { prismaLinks } from '../runtimes/prisma-links.ts';
import { editableLinks, pythonPathLinks } from '../runtimes/python-links.ts';
import { soleRuntime } from '../runtimes/sole-runtime.ts';
import { tsconfigLinks } from '../runtimes/tsconfig-links.ts';
import { isEnvFileName, sharedFiles, workspaceRoot } from '../runtimes/workspace-root.ts';
import { displayPath, isInside, statOrNothing } from '../util/paths.ts';
import { isLeftOut, judgeFile, judgeFolder, rulesAt } from '../watch/rules/folder-rules.ts';
import { Rules } from '../watch/rules/rules.ts';
import { scriptsIn } from '../watch/rules/scripts.ts';

export interface Links {
  /** To add to the worker's rules. */
  watched: Link[];
  /** Single files to add to them too. */
  files: string[];
  /** To tell the user: those, and the ones that are left out. */
  report: LinkedPackage[];
}

/** The values that the worker's processes were seen to have: a launcher or a script may have set them. */
export type SeenVariables = Record<'VIRTUAL_ENV' | 'PYTHONPATH', string[]>;

export const NOTHING_SEEN: SeenVariables = { VIRTUAL_ENV: [], PYTHONPATH: [] };

/** The source that a worker loads from elsewhere, less what its rules cover as they are, or ignore. */
export function linksOf(spec: WorkerSpec, shownFrom: string, seen = NOTHING_SEEN): Links {
  const rules = new Rules(spec);
  const isMissed = (folder: string): boolean => {
    // A folder may count while git ignores all in it, so the question is put to one below.
    const inside = rulesAt(rules, join(folder, '\x01'));
    return !inside.ignored && !judgeFolder(inside).watched;
  };
  const firstMissed = ({ path, entryFolders }: Link): string | undefined =>
    [path, ...entryFolders.toSorted()].find(isMissed);
  const root = spec.keep ? undefined : workspaceRoot(spec.cwd);
  const links = (spec.keep ? [] : findLinks(spec, seen, root)).filter(
    (link, index, all) =>
      all.findIndex(({ path }) => path === link.path) === index &&
      link.path !== PYTHON_PROBE &&
      !spec.ignore.includes(link.name) &&
      firstMissed(link),
  );
  const isNarrowed =
    spec.dialect === 'nodemon' || rules.roots.some(({ pattern }) => pattern !== undefined);
  const whyNot = (link: Link): LinkedPackage['skipped'] =>
    isNarrowed ? 'outside-watch' : link.isUnrelated ? 'no-dependency' : undefined;
  const told = links.filter((link) => !(isNarrowed && link.isUnrelated));
  const files = (root ? sharedFiles(root) : []).filter((path) => {
    const [ruleSet, name] = [rulesAt(rules, dirname(path)), basename(path)];
    return !judgeFile(ruleSet, name).watched && !isLeftOut(ruleSet, name);
  });
  const envFiles = files.filter(
    (path) => isEnvFileName(basename(path)) && statOrNothing(path)?.isFile(),
  );
  return {
    watched: told.filter((link) => !whyNot(link)),
    files: isNarrowed ? [] : files,
    report: [
      ...told.map((link) => ({
        name: link.name,
        path: displayPath(shownFrom, isNarrowed ? (firstMissed(link) ?? link.path) : link.path),
        skipped: whyNot(link),
      })),
      ...envFiles.map((path) => ({
        name: `the workspace's ${basename(path)}`,
        path: displayPath(shownFrom, path),
        skipped: isNarrowed ? ('outside-watch' as const) : undefined,
      })),
    ],
  };
}

/** A worker that is plainly Python loads no Node package, and the other way round. Of any other, both are possible. */
function findLinks(spec: WorkerSpec, seen: SeenVariables, root: string | undefined): Link[] {
  const { command, cwd } = spec;
  const launch = { cwd, env: peekEnvironment(spec) };
  const steps = commandsIn(command, cwd);
  const runtime = soleRuntime({ ...launch, command }, steps);
  const words = steps.flatMap((step) => step.words);
  const folders = steps.flatMap((step) => [
    step.cwd,
    ...scriptsIn(step.argv, step.cwd).map(dirname),
    ...(runsOnNode(step.words, launch) ? membersNamed(step.words, step.cwd) : []),
  ]);
  const python = (): Link[] => [
    ...editableLinks({ ...launch, command: words }, seen.VIRTUAL_ENV),
    ...pythonPathLinks([launch.env.PYTHONPATH ?? '', ...seen.PYTHONPATH], cwd),
    ...steps.flatMap((step) =>
      pythonPathLinks(
        step.words.flatMap((word) => /(?<=^PYTHONPATH=).*/.exec(word) ?? []),
        step.cwd,
      ),
    ),
  ];
  const projects = [...new Set([cwd, ...folders])];
  return [
    ...(runtime === 'python' ? [] : linksOfNode(spec, projects, root, mayBuildFirst(steps))),
    ...(runtime === 'node' ? [] : python()),
    ...(runtime ? [] : [...cargoLinks(projects), ...goLinks(projects)]),
  ];
}

/** Node looks for a package in every folder above, so a member also has those that only the workspace's root declares. */
function linksOfNode(
  { cwd, gitignore }: WorkerSpec,
  projects: string[],
  root: string | undefined,
  builds: boolean,
): Link[] {
  const packages = nodeLinks(root ? [...projects, root] : projects);
  const aliases = [...tsconfigLinks(projects), ...importLinks(projects)];
  const outside = aliases.filter(({ path }) => !isInside(cwd, path));
  if (builds) return [...packages, ...outside];
  // Inside the working folder, an alias adds something only where git ignores its target, which is then generated code.
  const usual = new Rules({ cwd, watch: [], ignore: [], gitignore });
  const generated = aliases.filter(
    ({ path }) => isInside(cwd, path) && rulesAt(usual, path).isClosedByGit,
  );
  const owners = [
    ...projects.flatMap((each) => Manifest.nearest(each)?.folder ?? []),
    ...packages.map(({ path }) => path),
  ];
  return [
    ...packages,
    ...outside,
    ...generated,
    ...prismaLinks([...new Set([...owners, root ?? cwd])]),
  ];
}
