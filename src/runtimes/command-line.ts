// What a command will run, as far as its text tells. Nothing is signalled on the strength of it.
import { basename, resolve } from 'node:path';
import { wordsOf } from '../util/command.ts';
import { readOrNothing, statOrNothing } from '../util/paths.ts';
import { Manifest } from './manifest.ts';
import { identify } from './programs.ts';
import { isShim } from './shebang.ts';

const MAX_DEPTH = 4;
const MAX_SCRIPT_BYTES = 64 * 1024;
const PART = /(?:[<>]&|&>|\\.|"[^"]*"|'[^']*'|[^"';&|\n])+|&&|\|\||[;&|\n]/gs;
const OPERATOR = /^(&&|\|\||[;&|\n])$/;
/** The commands after one of these may never run. */
const BRANCH = /^(exec|exit|if|case|while|until|for)$/;
/** Beside launchers, what may stand before a program: their subcommands, flags and durations, and assignments. */
const PREFIX = /^(then|else|do|exec|run|env|bundle|nice|nohup|-.*|\d+[smh]?|\w+=.*)$/s;
const TAKES_VALUE =
  /^(-[cef]|--(with|project|directory|package|python|env-file|file|extra|group|filter))$/;
const OTHER_PACKAGE = /^(-w|--workspace|--prefix)\b/;
const WRITES_NO_CODE = /^(cd|echo|printf|export|set|source|\.|sleep|mkdir|true)$/;
const SCRIPT_RUNNERS = /^(npm|yarn|pnpm|bun)$/;

export interface SimpleCommand {
  /** As written. */
  words: string[];
  /** From the program on, without assignments and launchers. */
  argv: string[];
  cwd: string;
  /** False for one that only prepares for the next, as in `build && serve`, and for the reader of a pipe. */
  isLasting: boolean;
}

/** The simple commands in a command, with package.json scripts, shell scripts and `sh -c` opened up. */
export function commandsIn(command: string | string[], cwd: string, depth = 0): SimpleCommand[] {
  if (typeof command !== 'string') return commandsInArgv(command, cwd, depth);
  const text = command.replace(/^\s*#.*$/gm, '').replaceAll('\\\n', ' ');
  const parts = (text.trim().match(PART) ?? []).filter(
    (part) => part.trim() !== '' || part === '\n',
  );
  let folder = cwd;
  return parts.flatMap((part, index) => {
    if (OPERATOR.test(part)) return [];
    const argv = wordsOf(part);
    if (argv[0] === 'cd') folder = resolve(folder, argv[1] ?? '.');
    const next = parts.slice(index + 1).find((later) => OPERATOR.test(later) && later !== '|');
    const mayBeLast =
      next === undefined || next === '&' || next === '||' || BRANCH.test(argv[0] ?? '');
    const isLasting = parts[index - 1] !== '|' && mayBeLast;
    return commandsInArgv(argv, folder, depth).map((step) => ({
      ...step,
      isLasting: isLasting && step.isLasting,
    }));
  });
}

/**
 * Whether the command may build before it runs, as `tsc && node dist/w.js` does. What it builds must not restart it again, or
 * there would be no end. Any program may be a build, and so may a task whose text is not known, as in `make worker`.
 */
export function mayBuildFirst(steps: SimpleCommand[]): boolean {
  return steps.some(({ words, argv, cwd, isLasting }) => {
    // A script that has been opened up has no argv, and is judged by its own steps.
    const [program] = argv;
    if (program === undefined) return false;
    const runsTask = (_: string, at: number): boolean =>
      /^task/.test(identify(words.slice(at), { cwd }).launcher?.starts ?? '');
    return isLasting
      ? words.slice(0, words.length - argv.length + 1).some(runsTask)
      : !WRITES_NO_CODE.test(program);
  });
}

function commandsInArgv(words: string[], cwd: string, depth: number): SimpleCommand[] {
  for (let argv = words; ; ) {
    const inner =
      depth < MAX_DEPTH ? (packageScript(argv, cwd) ?? shellScript(argv, cwd)) : undefined;
    if (inner)
      return [
        { words, argv: [], cwd, isLasting: false },
        ...commandsIn(inner.text, inner.cwd, depth + 1),
      ];
    const [first = ''] = argv;
    const isValue = TAKES_VALUE.test(words[words.length - argv.length - 1] ?? '');
    const isPrefix = argv.length > 0 && (PREFIX.test(first) || isValue);
    const rest = isPrefix ? argv.slice(1) : afterLauncher(argv, cwd);
    if (!rest) return [{ words, argv, cwd, isLasting: true }];
    argv = rest;
  }
}

/** A task's name is often that of its program, as in `make celery`. */
function afterLauncher(argv: string[], cwd: string): string[] | undefined {
  const { launcher, args, runtime } = identify(argv, { cwd });
  if (runtime === 'shell' && isServer(args, cwd)) return args;
  return launcher?.starts === 'command' || launcher?.starts === 'task' ? args : undefined;
}

function isServer(argv: string[], cwd: string): boolean {
  return identify(argv, { cwd }).row?.isServer === true;
}

interface Script {
  text: string;
  cwd: string;
}

function packageScript([runner = '', ...words]: string[], cwd: string): Script | undefined {
  if (!SCRIPT_RUNNERS.test(basename(runner))) return undefined;
  const at = words.findIndex((word) => !/^(-s|--silent|run|run-script)$/.test(word));
  const manifest = Manifest.nearest(cwd);
  const script = manifest?.script(words[at] ?? '');
  const rest = words.slice(at + 1);
  // npm keeps the flags before `--` for itself.
  const isPassed = (word: string, index: number): boolean =>
    word !== '--' &&
    (basename(runner) !== 'npm' || !word.startsWith('-') || rest.slice(0, index).includes('--'));
  if (
    !manifest ||
    !script ||
    rest.some((word, index) => OTHER_PACKAGE.test(word) && !isPassed(word, index))
  )
    return undefined;
  const text = [manifest.script(`pre${words[at]}`), [script, ...rest.filter(isPassed)].join(' ')];
  return { text: text.filter(Boolean).join(' && '), cwd: manifest.folder };
}

function shellScript(argv: string[], cwd: string): Script | undefined {
  const isShell = identify(argv, { cwd }).runtime === 'shell';
  const file = isShell ? argv.slice(1).find((word) => !word.startsWith('-')) : argv[0];
  if (file === undefined) return undefined;
  if (isShell && argv.some((word) => /^-\w*c$/.test(word))) return { text: file, cwd };
  // A server's own start script is known by its name, and its text is too involved to tell anything.
  if (isServer([file], cwd)) return undefined;
  const path = resolve(cwd, file);
  const stats = isShell || (file.includes('/') && !isShim(path)) ? statOrNothing(path) : undefined;
  const text = stats?.isFile() && stats.size <= MAX_SCRIPT_BYTES ? readOrNothing(path) : undefined;
  // pip's console scripts go through sh when the path of their Python is long.
  const isScript = text !== undefined && (isShell || /^#!.*\b(ba|da|z)?sh\b.*\n(?!''')/.test(text));
  return isScript ? { text, cwd } : undefined;
}
