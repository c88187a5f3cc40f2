import { basename, dirname, join } from 'node:path';
import { peekEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { LinkedPackage } from '../events.ts';
import { PYTHON_AGENT } from '../probe/log.ts';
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
  /** The linked packages to add to the worker's rules. */
  watched: Link[];
  /** The single files at the workspace's root to add to the worker's rules. */
  files: string[];
  /** The packages and env files to name to the user, including those that are not watched. */
  report: LinkedPackage[];
}

/**
 * The values that these variables were seen to have in the worker's processes. They can differ from
 * reworker's own, since a launcher or a script may have set them.
 */
export type SeenVariables = Record<'VIRTUAL_ENV' | 'PYTHONPATH', string[]>;

export const NOTHING_SEEN: SeenVariables = { VIRTUAL_ENV: [], PYTHONPATH: [] };

/**
 * Finds the source code that a worker loads from elsewhere, such as a workspace package. Code that
 * the worker's rules already cover, or that they ignore, is left out.
 */
export function linksOf(spec: WorkerSpec, shownFrom: string, seen = NOTHING_SEEN): Links {
  const rules = new Rules(spec);
  const isUncovered = (folder: string): boolean => {
    // A folder can count although git ignores everything in it. So the rules are asked about an
    // imaginary subfolder instead.
    const inside = rulesAt(rules, join(folder, '\x01'));
    return !inside.ignored && !judgeFolder(inside).watched;
  };
  const firstUncovered = ({ path, entryFolders }: Link): string | undefined =>
    [path, ...entryFolders.toSorted()].find(isUncovered);
  const root = spec.keep ? undefined : workspaceRoot(spec.cwd);
  const links = (spec.keep ? [] : findLinks(spec, seen, root)).filter(
    (link, index, all) =>
      all.findIndex(({ path }) => path === link.path) === index &&
      link.path !== PYTHON_AGENT &&
      !spec.ignore.includes(link.name) &&
      firstUncovered(link),
  );
  const isNarrowed =
    spec.dialect === 'nodemon' || rules.roots.some(({ pattern }) => pattern !== undefined);
  const whySkipped = (link: Link): LinkedPackage['skipped'] =>
    isNarrowed ? 'outside-watch' : link.isUnrelated ? 'no-dependency' : undefined;
  const reported = links.filter((link) => !(isNarrowed && link.isUnrelated));
  const files = (root ? sharedFiles(root) : []).filter((path) => {
    const [ruleSet, name] = [rulesAt(rules, dirname(path)), basename(path)];
    return !judgeFile(ruleSet, name).watched && !isLeftOut(ruleSet, name);
  });
  const envFiles = files.filter(
    (path) => isEnvFileName(basename(path)) && statOrNothing(path)?.isFile(),
  );
  return {
    watched: reported.filter((link) => !whySkipped(link)),
    files: isNarrowed ? [] : files,
    report: [
      ...reported.map((link) => ({
        name: link.name,
        path: displayPath(shownFrom, isNarrowed ? (firstUncovered(link) ?? link.path) : link.path),
        skipped: whySkipped(link),
      })),
      ...envFiles.map((path) => ({
        name: `the workspace's ${basename(path)}`,
        path: displayPath(shownFrom, path),
        skipped: isNarrowed ? ('outside-watch' as const) : undefined,
      })),
    ],
  };
}

/**
 * Finds the links of each runtime that the worker may use. A worker that is plainly Python loads no
 * Node package, and the other way round. Any other worker may load both, or use Cargo or Go.
 */
function findLinks(spec: WorkerSpec, seen: SeenVariables, root: string | undefined): Link[] {
  const { command, cwd } = spec;
  const launch = { cwd, env: peekEnvironment(spec) };
  const commands = commandsIn(command, cwd);
  const runtime = soleRuntime({ ...launch, command }, commands);
  const words = commands.flatMap((each) => each.words);
  const folders = commands.flatMap((each) => [
    each.cwd,
    ...scriptsIn(each.argv, each.cwd).map(dirname),
    ...(runsOnNode(each.words, launch) ? membersNamed(each.words, each.cwd) : []),
  ]);
  const python = (): Link[] => [
    ...editableLinks({ ...launch, command: words }, seen.VIRTUAL_ENV),
    ...pythonPathLinks([launch.env.PYTHONPATH ?? '', ...seen.PYTHONPATH], cwd),
    ...commands.flatMap((each) =>
      pythonPathLinks(
        each.words.flatMap((word) => /(?<=^PYTHONPATH=).*/.exec(word) ?? []),
        each.cwd,
      ),
    ),
  ];
  const projects = [...new Set([cwd, ...folders])];
  return [
    ...(runtime === 'python' ? [] : linksOfNode(spec, projects, root, mayBuildFirst(commands))),
    ...(runtime === 'node' ? [] : python()),
    ...(runtime ? [] : [...cargoLinks(projects), ...goLinks(projects)]),
  ];
}

/**
 * Node looks for a package in every parent folder, so a workspace member can also load the packages
 * that only the workspace's root declares.
 */
function linksOfNode(
  { cwd, gitignore }: WorkerSpec,
  projects: string[],
  root: string | undefined,
  mayBuild: boolean,
): Link[] {
  const packages = nodeLinks(root ? [...projects, root] : projects);
  const aliases = [...tsconfigLinks(projects), ...importLinks(projects)];
  const outside = aliases.filter(({ path }) => !isInside(cwd, path));
  if (mayBuild) return [...packages, ...outside];
  // An alias into the working folder needs a link only if git ignores its target, which is then
  // generated code. Any other target there is watched anyway.
  const defaultRules = new Rules({ cwd, watch: [], ignore: [], gitignore });
  const generated = aliases.filter(
    ({ path }) => isInside(cwd, path) && rulesAt(defaultRules, path).isClosedByGit,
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
