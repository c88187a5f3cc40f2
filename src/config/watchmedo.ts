import { posix } from 'node:path';
import { toPosix } from '../util/paths.ts';
import type { Options } from './schema.ts';

/** Times are in seconds. */
export interface WatchmedoFlags {
  directory?: string[];
  patterns: string;
  ignorePatterns: string;
  recursive?: boolean;
  signal: string;
  killAfter: string;
  interval?: string;
  debounceInterval?: string;
  debugForcePolling?: boolean;
  restartOnCommandExit: boolean;
  quiet?: boolean;
  verbose?: boolean;
}

export function fromWatchmedo(flags: WatchmedoFlags, command: string[]): Options {
  const globs = (list: string): string[] => translateAll(list, flags).map(({ glob }) => glob);
  const seconds = (value: string | undefined): string | undefined =>
    Number(value) === 0 || !value ? undefined : `${Number(value)}s`;
  return {
    command,
    watch: globs(flags.patterns || '*'),
    // A glob that matches a folder stands for all it holds, which only -R allows.
    ignore: [
      ...(flags.recursive ? [] : subfolders(foldersOf(flags))),
      ...globs(flags.ignorePatterns),
    ],
    signal: flags.signal,
    stopTimeout: `${Number(flags.killAfter)}s`,
    debounce: seconds(flags.debounceInterval),
    poll: flags.debugForcePolling,
    pollInterval: seconds(flags.interval),
    onExit: flags.restartOnCommandExit ? 'restart' : 'wait',
    quiet: flags.quiet,
    verbose: flags.verbose,
  };
}

/** Replaces the globs that the patterns have become, in a message that names one. */
export function asTyped(message: string, flags: WatchmedoFlags): string {
  const named = translateAll(flags.patterns || '*', flags)
    .filter(({ glob }) => message.includes(`--watch ${glob}`))
    .sort((a, b) => b.glob.length - a.glob.length)[0];
  if (!named) return message;
  const place = named.folder === '.' ? '' : `--directory ${named.folder} `;
  return message.replace(`--watch ${named.glob}`, () => `${place}--pattern ${named.pattern}`);
}

function foldersOf({ directory = ['.'] }: WatchmedoFlags): string[] {
  return directory.map((folder) => posix.normalize(toPosix(folder)).replace(/(.)\/$/, '$1'));
}

function translateAll(
  list: string,
  flags: WatchmedoFlags,
): { folder: string; pattern: string; glob: string }[] {
  const patterns = list.split(';').filter(Boolean);
  return foldersOf(flags).flatMap((folder) =>
    patterns.flatMap((pattern) =>
      translate(folder, pattern, flags.recursive ?? false).map((glob) => ({
        folder,
        pattern,
        glob,
      })),
    ),
  );
}

function subfolders(folders: string[]): string[] {
  const anchored = folders.map((folder) => (posix.isAbsolute(folder) ? folder : `./${folder}`));
  return [
    ...anchored.map((folder) => `${folder}/*/`),
    ...anchored.slice(folders.length === 1 ? 1 : 0).map((folder) => `!${folder}`),
  ];
}

/** watchmedo matches from the right, so a pattern's first parts may also match the end of the folder's own path. */
function translate(folder: string, pattern: string, recursive: boolean): string[] {
  const parts = pattern.split('/').filter((part) => part !== '' && part !== '.');
  const folderParts = folder === '.' ? [] : folder.toLowerCase().split('/');
  const globs = recursive ? [['**', ...parts.map(anyCase)]] : withinFolder(parts);
  for (let taken = 1; taken < parts.length && taken <= folderParts.length; taken++) {
    const tail = folderParts.slice(-taken);
    const fits = tail.every((name, index) =>
      [name, '*', '**'].includes(parts[index]?.toLowerCase() ?? ''),
    );
    if (fits)
      globs.push(
        ...(recursive ? [parts.slice(taken).map(anyCase)] : withinFolder(parts.slice(taken))),
      );
  }
  return globs.map((glob) => [folder, ...glob].join('/'));
}

/** Without -R, only a pattern that comes down to one name can match. */
function withinFolder(parts: string[]): string[][] {
  const isFlat = parts.length > 0 && parts.slice(0, -1).every((part) => part === '**');
  return isFlat ? [parts.slice(-1).map((name) => anyCase(name === '**' ? '*' : name))] : [];
}

function anyCase(part: string): string {
  if (part === '**') return part;
  return part.replace(/\*+|\[[^\]]+]|[a-z]|[(){}]/gi, (token) => {
    if (token.startsWith('*')) return '*';
    if (token.startsWith('['))
      return `${token.toLowerCase().slice(0, -1)}${token.toUpperCase().replace(/^\[!?/, '')}`;
    return /[a-z]/i.test(token) ? `[${token.toLowerCase()}${token.toUpperCase()}]` : `[${token}]`;
  });
}
