import { posix } from 'node:path';
import { toPosix } from '../util/paths.ts';
import type { Options } from './schema.ts';

/** The flags of `watchmedo auto-restart`. Their times are in seconds. */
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
    // A reworker glob that matches a folder also matches everything in it. watchmedo looks into
    // subfolders only under -R, so without that flag they are ignored.
    ignore: [
      ...(flags.recursive ? [] : ignoreSubfolders(foldersOf(flags))),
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

/**
 * Rewrites a message that names a generated `--watch` glob, so that it shows the watchmedo flags
 * that the user typed.
 */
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

function ignoreSubfolders(folders: string[]): string[] {
  const anchored = folders.map((folder) => (posix.isAbsolute(folder) ? folder : `./${folder}`));
  return [
    ...anchored.map((folder) => `${folder}/*/`),
    ...anchored.slice(folders.length === 1 ? 1 : 0).map((folder) => `!${folder}`),
  ];
}

/**
 * Turns one watchmedo pattern into globs. watchmedo matches a path from its right end, so the
 * pattern's first parts may also match the end of the watched folder's own path.
 */
function translate(folder: string, pattern: string, recursive: boolean): string[] {
  const parts = pattern.split('/').filter((part) => part !== '' && part !== '.');
  const folderParts = folder === '.' ? [] : folder.toLowerCase().split('/');
  const globs = recursive ? [['**', ...parts.map(caseInsensitive)]] : withinFolder(parts);
  for (let taken = 1; taken < parts.length && taken <= folderParts.length; taken++) {
    const tail = folderParts.slice(-taken);
    const fits = tail.every((name, index) =>
      [name, '*', '**'].includes(parts[index]?.toLowerCase() ?? ''),
    );
    if (fits)
      globs.push(
        ...(recursive
          ? [parts.slice(taken).map(caseInsensitive)]
          : withinFolder(parts.slice(taken))),
      );
  }
  return globs.map((glob) => [folder, ...glob].join('/'));
}

/**
 * Without -R, a pattern can match only if it is a single name, apart from any leading `**` parts.
 */
function withinFolder(parts: string[]): string[][] {
  const isFlat = parts.length > 0 && parts.slice(0, -1).every((part) => part === '**');
  return isFlat ? [parts.slice(-1).map((name) => caseInsensitive(name === '**' ? '*' : name))] : [];
}

function caseInsensitive(part: string): string {
  if (part === '**') return part;
  return part.replace(/\*+|\[[^\]]+]|[a-z]|[(){}]/gi, (token) => {
    if (token.startsWith('*')) return '*';
    if (token.startsWith('['))
      return `${token.toLowerCase().slice(0, -1)}${token.toUpperCase().replace(/^\[!?/, '')}`;
    return /[a-z]/i.test(token) ? `[${token.toLowerCase()}${token.toUpperCase()}]` : `[${token}]`;
  });
}
