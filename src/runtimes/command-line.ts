// Works out from a command's text which programs it will run. The result is a guess, so reworker
// never uses it to decide which process to signal.
import { basename, resolve } from 'node:path';
import { wordsOf } from '../util/command.ts';
import { readOrNothing, statOrNothing } from '../util/paths.ts';
import { Manifest } from './manifest.ts';
import { identify } from './programs.ts';
import { isShim } from './shebang.ts';

const MAX_SCRIPT_NESTING = 4;
const MAX_SCRIPT_BYTES = 64 * 1024;
const COMMAND_OR_OPERATOR =
  /(?:[<>]&|&>|\\.|"(?:\\.|[^"\\])*"|'[^']*'|[^"';&|\n])+|&&|\|\||[;&|\n]/gs;
const OPERATOR = /^(&&|\|\||[;&|\n])$/;
/** The simple commands after one of these words may never run, so this one may be the last. */
const CONTROL_FLOW = /^(exec|exit|if|case|while|until|for)$/;
/**
 * Matches the words, other than known launchers, that may come before the program: shell keywords,
 * wrappers such as `env`, a launcher's subcommands, flags and durations, and variable assignments.
 */
const WORD_BEFORE_PROGRAM = /^(then|else|do|exec|run|env|bundle|nice|nohup|-.*|\d+[smh]?|\w+=.*)$/s;
const FLAG_WITH_VALUE =
  /^(-[cef]|--(with|project|directory|package|python|env-file|file|extra|group|filter))$/;
const OTHER_PACKAGE_FLAG = /^(-w|--workspace|--prefix)\b/;
const WRITES_NO_CODE = /^(cd|echo|printf|export|set|source|\.|sleep|mkdir|true)$/;
const SCRIPT_RUNNERS = /^(npm|yarn|pnpm|bun)$/;

/** One program with its arguments. The shell line `a && b | c` has three simple commands. */
export interface SimpleCommand {
  /** All of its words, including any assignments and launchers. */
  words: string[];
  /** The program and its arguments, without the assignments and launchers before them. */
  argv: string[];
  cwd: string;
  /**
   * Whether it may be what the command leaves running. This is false if it only prepares for the
   * next one, as `build` does in `build && serve`, or if it reads from a pipe.
   */
  isLasting: boolean;
}

/**
 * Splits a command into simple commands. A package.json script, a shell script or `sh -c` is
 * expanded: it gets an entry with an empty `argv`, followed by the simple commands inside it.
 */
export function commandsIn(command: string | string[], cwd: string, depth = 0): SimpleCommand[] {
  if (typeof command !== 'string') return commandsInArgv(command, cwd, depth);
  const parts = partsOf(command);
  let folder = cwd;
  return parts.flatMap((part, index) => {
    if (OPERATOR.test(part)) return [];
    const argv = wordsOf(part);
    if (argv[0] === 'cd') folder = resolve(folder, argv[1] ?? '.');
    const next = parts.slice(index + 1).find((later) => OPERATOR.test(later) && later !== '|');
    const mayBeLast =
      next === undefined || next === '&' || next === '||' || CONTROL_FLOW.test(argv[0] ?? '');
    const isLasting = parts[index - 1] !== '|' && mayBeLast;
    return commandsInArgv(argv, folder, depth).map((simple) => ({
      ...simple,
      isLasting: isLasting && simple.isLasting,
    }));
  });
}

/** Splits a shell line into the text of its simple commands, and the operators between them. */
export function partsOf(line: string): string[] {
  const text = line.replace(/^\s*#.*$/gm, '').replaceAll('\\\n', ' ');
  return (text.trim().match(COMMAND_OR_OPERATOR) ?? []).filter(
    (part) => part.trim() !== '' || part === '\n',
  );
}

/** Splits a command into simple commands, without looking into the scripts that it names. */
export function outermostCommands(command: string | string[]): string[][] {
  return typeof command === 'string'
    ? partsOf(command).flatMap((part) => (OPERATOR.test(part) ? [] : [wordsOf(part)]))
    : [command];
}

/** Returns the first program of a simple command, which is `npx` in `A=1 npx tsx w.ts`. */
export function firstProgram(words: string[]): string | undefined {
  return words.find((word) => !WORD_BEFORE_PROGRAM.test(word));
}

/**
 * Whether the command may build before it runs, as `tsc && node dist/w.js` does. The build's output
 * must not restart the worker, or the restarts would never end. Any earlier program may be a build,
 * and so may a task whose text reworker cannot read, as in `make worker`.
 */
export function mayBuildFirst(simpleCommands: SimpleCommand[]): boolean {
  return simpleCommands.some(({ words, argv, cwd, isLasting }) => {
    // An expanded script has an empty argv. The simple commands inside it are judged instead.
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
      depth < MAX_SCRIPT_NESTING ? (packageScript(argv, cwd) ?? shellScript(argv, cwd)) : undefined;
    if (inner)
      return [
        { words, argv: [], cwd, isLasting: false },
        ...commandsIn(inner.text, inner.cwd, depth + 1),
      ];
    const [first = ''] = argv;
    const isValue = FLAG_WITH_VALUE.test(words[words.length - argv.length - 1] ?? '');
    const isPrefix = argv.length > 0 && (WORD_BEFORE_PROGRAM.test(first) || isValue);
    const rest = isPrefix ? argv.slice(1) : afterLauncher(argv, cwd);
    if (!rest) return [{ words, argv, cwd, isLasting: true }];
    argv = rest;
  }
}

/**
 * Returns the words after a launcher, or after a shell that runs a known server's script. A task
 * counts as a program here, because it is often named after one, as in `make celery`.
 */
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
  const isPassedToScript = (word: string, index: number): boolean =>
    word !== '--' &&
    (basename(runner) !== 'npm' || !word.startsWith('-') || rest.slice(0, index).includes('--'));
  if (
    !manifest ||
    !script ||
    rest.some((word, index) => OTHER_PACKAGE_FLAG.test(word) && !isPassedToScript(word, index))
  )
    return undefined;
  const text = [
    manifest.script(`pre${words[at]}`),
    [script, ...rest.filter(isPassedToScript)].join(' '),
  ];
  return { text: text.filter(Boolean).join(' && '), cwd: manifest.folder };
}

function shellScript(argv: string[], cwd: string): Script | undefined {
  const isShell = identify(argv, { cwd }).runtime === 'shell';
  const file = isShell ? argv.slice(1).find((word) => !word.startsWith('-')) : argv[0];
  if (file === undefined) return undefined;
  if (isShell && argv.some((word) => /^-\w*c$/.test(word))) return { text: file, cwd };
  // A server's start script is not expanded. Its name already identifies the server, and its text
  // is too complex to learn anything from.
  if (isServer([file], cwd)) return undefined;
  const path = resolve(cwd, file);
  const stats = isShell || (file.includes('/') && !isShim(path)) ? statOrNothing(path) : undefined;
  const text = stats?.isFile() && stats.size <= MAX_SCRIPT_BYTES ? readOrNothing(path) : undefined;
  // pip starts a console script through sh when the path of its Python is long. Such a file is
  // really Python, and the `'''` on its second line shows that.
  const isScript = text !== undefined && (isShell || /^#!.*\b(ba|da|z)?sh\b.*\n(?!''')/.test(text));
  return isScript ? { text, cwd } : undefined;
}
