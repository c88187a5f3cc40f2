// Splits an argv into its interpreter, its script or module, and its arguments. Only interpreters
// are recognised here; known-programs.ts lists the other programs.
import { resolve } from 'node:path';
import { realpathOrNothing, statOrNothing } from '../util/paths.ts';

export type Runtime = 'python' | 'node' | 'bun' | 'deno' | 'shell' | 'other';

const RUNTIMES: [Runtime, RegExp][] = [
  ['python', /^(py|(python|pypy|graalpy)(w|\d[\d.]*[a-z]{0,2}(-dbg|-intel64)?)?)$/i],
  ['node', /^node(js)?(-?\d+)?$/i],
  ['bun', /^bun$/i],
  ['deno', /^deno$/i],
  ['shell', /^-?(sh|dash|bash|zsh|ash|ksh|mksh|fish)$/],
  ['other', /^(j?ruby|perl|php)[\d.]*$/i],
];
const INTERPRETERS: [string, RegExp][] = [
  ['node', /\.[cm]?js$/],
  ['tsx', /\.[cm]?ts$/],
  ['python', /\.py$/],
  ['ruby', /\.rb$/],
];
const FLAG_WITH_VALUE =
  /^(-[XWrC]|--(require|import|(experimental-)?loader|conditions|env-file(-if-exists)?))$/;
const EXECUTABLE_EXTENSION = /\.(exe|cmd|bat|com)$/i;
const SOURCE_EXTENSION = /\.(pyw?|[cm]?[jt]sx?|rb|pl|php|sh|bash)$/i;
const OWNING_PACKAGE =
  /.*[\\/](?:node_modules|site-packages|dist-packages)[\\/](?!\.)((?:@[^\\/]+[\\/])?[^\\/]+)[\\/]/;

export interface Invocation {
  /** The name of the script or module, or else of the executable, without folder or extension. */
  name: string;
  /** The name of the executable itself: `python3` in `python3 -m celery`. */
  executable: string;
  /** The arguments after the script, the module or the executable. */
  args: string[];
  runtime?: Runtime;
  /** The script's real path. */
  script?: string;
  /** The installed package that owns the script. */
  owner?: string;
  /**
   * Whether it runs a source file that no installed package owns. Such a file is most likely the
   * project's own, even if it is named like a known program.
   */
  isSourceFile: boolean;
}

/** `argv` may also be a process title, such as `[celeryd: a@host:MainProcess] -active-`. */
export function parseInvocation(argv: readonly string[], cwd: string): Invocation {
  const [first = '', ...rest] = argv;
  const executable = executableName(first, cwd);
  const runtime = RUNTIMES.find(([, pattern]) => pattern.test(executable))?.[0];
  const withoutScript = {
    name: executable,
    executable,
    args: rest,
    runtime,
    isSourceFile: SOURCE_EXTENSION.test(first),
  };
  if (runtime === undefined)
    return { ...withoutScript, name: executable.replace(SOURCE_EXTENSION, '') };
  if (runtime === 'shell' || runtime === 'bun' || runtime === 'deno') {
    // A shell, Bun and Deno are not named after their script, because their first argument may also
    // be a subcommand or a shell line.
    const script = rest.find((word) =>
      runtime === 'shell' ? !word.startsWith('-') : SOURCE_EXTENSION.test(word),
    );
    return { ...withoutScript, script: script && realpathOrNothing(resolve(cwd, script)) };
  }

  const words = withoutDebugger(rest).flatMap((word) =>
    /^-m./.test(word) ? ['-m', word.slice(2)] : word,
  );
  const at = words.findIndex(
    (word, index) => !word.startsWith('-') && !FLAG_WITH_VALUE.test(words[index - 1] ?? ''),
  );
  const [target = '', flag = ''] = [words[at], words[at - 1]];
  if (at < 0 || (runtime === 'python' ? /^-\w*c$/ : /^(-[ep]|--eval|--print)$/).test(flag))
    return withoutScript;
  const args = words.slice(at + 1);
  if (runtime === 'python' && /^-\w*m$/.test(flag))
    return { ...withoutScript, name: target.replace(/\.__main__$/, ''), args };
  // Node finds `dist/main.js` for `dist/main`.
  const path =
    [target, `${target}.js`]
      .map((each) => resolve(cwd, each))
      .find((each) => statOrNothing(each)) ?? resolve(cwd, target);
  const script = realpathOrNothing(path) ?? path;
  const owner = OWNING_PACKAGE.exec(script)?.[1]?.replace('\\', '/');
  return {
    ...withoutScript,
    name: stemOf(target),
    args,
    script,
    owner,
    isSourceFile: !owner && SOURCE_EXTENSION.test(path),
  };
}

/**
 * Returns a program's or a script's name without folder and extension, for POSIX and Windows paths.
 */
export function stemOf(path: string): string {
  return fileName(path).replace(SOURCE_EXTENSION, '');
}

/** Returns the program that usually runs a source file with this extension. */
export function interpreterFor(path: string): string | undefined {
  return INTERPRETERS.find(([, pattern]) => pattern.test(path))?.[0];
}

function fileName(path: string): string {
  return path.replace(/^.*[\\/]/s, '').replace(EXECUTABLE_EXTENSION, '');
}

/**
 * If `argv[0]` contains a space and is not a path, it is a process title that starts with the name.
 */
function executableName(first: string, cwd: string): string {
  const isPath =
    !first.includes(' ') ||
    EXECUTABLE_EXTENSION.test(first) ||
    statOrNothing(resolve(cwd, first)) !== undefined;
  return fileName(isPath ? first : (first.split(' ')[0] ?? '')).replace(/^\[|:.*$/g, '');
}

/** Under a Python debugger, the real program follows the debugger's own arguments. */
function withoutDebugger(words: string[]): string[] {
  if (!words.some((word) => /pydevd|debugpy/.test(word))) return words;
  const file = words.indexOf('--file');
  if (file >= 0) return [...(words.includes('--module') ? ['-m'] : []), ...words.slice(file + 1)];
  return words.slice(Math.max(words.lastIndexOf('-m'), 0));
}
