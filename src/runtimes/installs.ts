import { dirname, join } from 'node:path';
import { findProgram, type Launch, nestedWordsOf } from '../util/command.ts';
import { foldersUpFrom, namesIn, statOrNothing } from '../util/paths.ts';

/** What npm, pnpm, Yarn 1 and later Yarns write into node_modules when an install ends. */
const NODE_RECEIPTS = ['.package-lock.json', '.modules.yaml', '.yarn-integrity', '.yarn-state.yml'];

export interface Install {
  /** A node_modules or site-packages folder. */
  path: string;
  at: number;
}

/** The last install of a dependency that the command may load, by the files that package managers leave. */
export function latestInstall(launch: Launch): Install | undefined {
  const installs = [
    ...foldersUpFrom(launch.cwd).flatMap((folder) => receiptsIn(join(folder, 'node_modules'), NODE_RECEIPTS)),
    ...sitePackages(launch).flatMap((path) => {
      // pip and uv write one for each package, once its files are in place.
      const records = namesIn(path).filter((name) => name.endsWith('.dist-info'));
      return receiptsIn(
        path,
        records.map((name) => join(name, 'INSTALLER')),
      );
    }),
  ];
  return installs.sort((a, b) => b.at - a.at)[0];
}

/** Of every Python environment that the command may use. Some may not exist. */
export function sitePackages(launch: Launch, otherPrefixes: string[] = []): string[] {
  const programs = ['python3', ...nestedWordsOf(launch.command)].flatMap((word) => findProgram(word, launch) ?? []);
  const prefixes = new Set([
    ...otherPrefixes,
    ...programs.map((program) => dirname(dirname(program))),
    ...['VIRTUAL_ENV', 'CONDA_PREFIX', 'UV_PROJECT_ENVIRONMENT'].flatMap((name) => launch.env[name] || []),
    ...foldersUpFrom(launch.cwd).flatMap((folder) => [join(folder, '.venv'), join(folder, 'venv')]),
  ]);
  return [...prefixes].flatMap((prefix) => {
    const versions = namesIn(join(prefix, 'lib')).filter((name) => /^(python|pypy)/.test(name));
    // Windows has no folder for the version.
    return [...versions, ''].map((version) => join(prefix, 'lib', version, 'site-packages'));
  });
}

function receiptsIn(path: string, names: string[]): Install[] {
  return names.flatMap((name) => statOrNothing(join(path, name)) ?? []).map(({ mtimeMs }) => ({ path, at: mtimeMs }));
}
