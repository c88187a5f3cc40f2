// This file recognises flags and commands that people type out of habit from other tools. Each gets
// a line that names reworker's equivalent. None is accepted as an alias.
import { peekEnvironment } from '../config/environment.ts';
import { makePlan, type Plan, type WorkerSpec } from '../config/plan.ts';
import type { Options } from '../config/schema.ts';
import { ReworkerError } from '../errors.ts';
import { interpreterFor } from '../runtimes/invocation.ts';
import { forWatchfiles } from '../runtimes/without-watcher.ts';
import { findProgram, shownLine, wordsOf } from '../util/command.ts';
import { statOrNothing } from '../util/paths.ts';
import { say } from './say.ts';

const FILTER_ADVICE = 'Write --ext py for Python files, or --watch with a glob';
const withUnit = (value: string, unit: string): string =>
  /^[\d.]+$/.test(value) ? value + unit : value || `1${unit}`;

/**
 * Each row has flags of nodemon, watchexec, watchfiles or foreman, and a function that turns the
 * flag's value into advice on what to write instead.
 */
const FOREIGN_FLAGS: [string, (value: string) => string][] = [
  [
    '-x --exec',
    (value) =>
      `Put the command after --: reworker -- ${shownLine(wordsOf(value || 'node worker.js'))}`,
  ],
  [
    '--args --target-type',
    () => 'Put the whole command after --: reworker -- celery -A shop worker',
  ],
  ['--shell -n --no-shell', () => 'reworker adds no shell. For one, write: reworker -- sh -c "…"'],
  [
    '-r --restart --reload --autoreload --on-busy-update',
    () => 'reworker always restarts the command, so leave it out',
  ],
  ['--no-stdin', () => 'A single worker always has stdin, so leave it out'],
  ['--delay', (value) => `Write --debounce ${withUnit(value, 's')}`],
  ['-L --legacy-watch --force-poll', () => 'Write --poll'],
  ['-P --polling-interval', (value) => `Write --poll-interval ${withUnit(value || '500', 'ms')}`],
  ['--stop-signal', (value) => `Write --signal ${value || 'SIGINT'}`],
  [
    '--sigint-timeout --sigkill-timeout --timeout --kill-after',
    (value) => `Write --stop-timeout ${withUnit(value, 's')}`,
  ],
  ['--exts --extensions', (value) => `Write --ext ${value || 'py,html'}`],
  [
    '--filter',
    (value) =>
      /[*?.]/.test(value)
        ? `Write --watch "${value}"`
        : value === 'all'
          ? 'Write --ext "*"'
          : FILTER_ADVICE,
  ],
  ['-f --procfile', () => 'Write --config for a Procfile, or --watch for a glob'],
  ['--ignore-paths --exclude', () => 'Write --ignore, once for each path'],
  ['--include', (value) => `Write --watch . --watch ${value || 'path'}`],
  ['--non-recursive -W --watch-non-recursive', () => 'Write --ignore "./*/"'],
  ['--no-vcs-ignore --no-project-ignore', () => 'Write --no-gitignore'],
  ['-E --env', () => 'Write --env-file for a file, or put NAME=value before reworker'],
  ['-p --port', (value) => `Put PORT=${/^\d+$/.test(value) ? value : 3000} before reworker`],
  ['-m --formation', () => 'Write --only, once for each worker. reworker runs one of each'],
  ['--exitcrash', () => 'Write --on-exit exit'],
  ['--no-color --no-colour --no-colors --no-colours', () => 'Put NO_COLOR=1 before reworker'],
  ['--color --colour', () => 'Put FORCE_COLOR=1 or NO_COLOR=1 before reworker'],
  ['--all', () => 'For every flag, write: reworker help --all'],
  ['--verbosity', () => 'Write --verbose or --quiet'],
  ['--cwd --workdir --root', () => 'Start reworker in that folder, or set "cwd" in the config'],
  [
    '--inspect --inspect-brk',
    () => 'Write --debug 9229, or put the flag after node in the command',
  ],
];

/**
 * Returns advice if another tool has this flag. `word` is the unknown flag exactly as it appears in
 * `argv`.
 */
export function adviceForFlag(word: string, argv: string[]): string | undefined {
  const [, flag = '', joined] = /^(--[^=]+|-.)(?:=(.*))?/s.exec(word) ?? [];
  const next = argv[argv.indexOf(word) + 1] ?? '';
  const advise = FOREIGN_FLAGS.find(([flags]) => flags.split(' ').includes(flag))?.[1];
  return advise?.(joined ?? (next.startsWith('-') ? '' : next));
}

/**
 * Whether the word is a program, on reworker's own PATH or on the one that a worker with these
 * options would get.
 */
export function isProgram(word: string, options: Options): boolean {
  if (findProgram(word, { cwd: '.', env: process.env })) return true;
  return workersOf(options).some((spec) =>
    findProgram(word, { cwd: spec.cwd, env: peekEnvironment(spec) }),
  );
}

/**
 * Throws an error with advice if the command's first word is not a program, but would mean
 * something to another tool. If it is both, the program runs, after a line with that advice.
 * `before` has reworker's own flags, which precede the command.
 */
export function adviseOnHabit(before: string[], command: string[], flags: Options): void {
  const [word = '', ...rest] = command;
  const line = (...words: string[]): string => shownLine(['reworker', ...before, ...words]);
  const meant = adviceForVerb(word, rest, line);
  if (meant && isUnfitSystemProgram(command))
    throw new ReworkerError(`"${word}" is not a command of reworker. ${meant}`);
  if (isProgram(word, { ...flags, command })) {
    // A reader of JSON events does not expect a line of text.
    if (meant && planOf({ ...flags, command })?.log.logFormat !== 'json')
      say(`"${word}" is a program on your PATH, so it runs as the worker. ${meant}`);
    return;
  }
  const refuse = (advice: string): never => {
    throw new ReworkerError(`cannot run "${word}": no such command. ${advice}`, 127);
  };

  const names = workersOf(flags).flatMap(({ name }) => name ?? []);
  const only = command
    .flatMap((each) => each.split(','))
    .flatMap((name) => (names.includes(name) ? ['--only', name] : []));
  if (names.includes(word)) refuse(`To run that worker of the config, write: ${line(...only)}`);
  if (meant) refuse(meant);
  if (word === 'start' && process.platform !== 'win32')
    refuse(`reworker needs no "start". Write: ${line(...only)}`);
  const called = word.includes('.__main__.') ? forWatchfiles(command) : [];
  if (called.length > 0) refuse(`reworker calls no function. Write: ${line('--', ...called)}`);

  // nodemon takes `-w folder script.js`, with no interpreter. That is caught here, because it would
  // otherwise be mistaken for a glob that the shell has expanded.
  const interpreter = interpreterFor(word);
  if (
    interpreter &&
    statOrNothing(before.at(-1) ?? '')?.isDirectory() &&
    !rest.includes('--') &&
    /^--?[wi]/.test(before.at(-2) ?? '')
  ) {
    throw new ReworkerError(
      `"${word}" needs its interpreter. Write: ${line('--', interpreter, ...command)}`,
    );
  }
}

/**
 * Whether the command would start the system's `init`, or its `watch` with nothing that it can run.
 * Neither can be a worker, and `init` can even shut the machine down.
 */
function isUnfitSystemProgram([word = '', first = '']: string[]): boolean {
  const find = (name: string): string => findProgram(name, { cwd: '.', env: process.env }) ?? '';
  if (word === 'init') return /^(\/usr)?\/sbin\/init$/.test(find(word));
  const isRunnable = first.startsWith('-') || find(wordsOf(first)[0] ?? '') !== '';
  return /^(\/usr)?\/bin\/watch$/.test(find(word)) && !isRunnable;
}

/** Other tools have these words as subcommands. `line` makes a command line of reworker's. */
function adviceForVerb(
  word: string,
  rest: string[],
  line: (...words: string[]) => string,
): string | undefined {
  if (word === 'init') return 'To write a config, run: reworker --init';
  if (word === 'version') return 'Write: reworker --version';
  if (/^completions?$/.test(word)) return `Write: reworker --completions ${rest[0] ?? 'bash'}`;
  if (word !== 'watch' && word !== 'run') return undefined;
  const words = rest.filter((each, at) => at > 0 || each !== '--');
  const [first = ''] = words;
  if (statOrNothing(first)?.isDirectory())
    return `To watch that folder, write: ${line('--watch', ...words)}`;
  if (first === '' || first.startsWith('-'))
    return `reworker needs no "${word}". Write: ${line(...words)}`;
  const interpreter = first.startsWith('./') ? undefined : interpreterFor(first);
  return `reworker needs no "${word}". Write: ${line('--', ...(interpreter ? [interpreter] : []), ...words)}`;
}

export function workersOf(options: Options): WorkerSpec[] {
  return planOf(options)?.workers ?? [];
}

/** Returns nothing if the config is invalid. That error is reported later, at the start. */
function planOf(options: Options): Plan | undefined {
  try {
    return makePlan({ config: true, ...options });
  } catch {
    return undefined;
  }
}
