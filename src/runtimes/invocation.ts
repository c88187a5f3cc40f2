// Takes an argv apart: which interpreter, which script or module, which arguments. It knows no program by name.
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
const TAKES_VALUE =
  /^(-[XWrC]|--(require|import|(experimental-)?loader|conditions|env-file(-if-exists)?))$/;
const EXECUTABLE = /\.(exe|cmd|bat|com)$/i;
const SOURCE = /\.(pyw?|[cm]?[jt]sx?|rb|pl|php|sh|bash)$/i;
const OWNER =
  /.*[\\/](?:node_modules|site-packages|dist-packages)[\\/](?!\.)((?:@[^\\/]+[\\/])?[^\\/]+)[\\/]/;

export interface Invocation {
  /** The script's or the module's name, or else the executable's. It has no folder and no extension. */
  name: string;
  /** The name of the executable itself: `python3` in `python3 -m celery`. */
  executable: string;
  /** What follows the script, the module or the executable. */
  args: string[];
  runtime?: Runtime;
  /** The script's real path. */
  script?: string;
  /** The installed package that owns the script. */
  owner?: string;
  /** A source file that no installed package owns: whatever its name, it is most likely the project's. */
  isSourceFile: boolean;
}

/** `argv` may also be a process title, such as `[celeryd: a@host:MainProcess] -active-`. */
export function parseInvocation(argv: readonly string[], cwd: string): Invocation {
  const [first = '', ...rest] = argv;
  const executable = executableName(first, cwd);
  const runtime = RUNTIMES.find(([, pattern]) => pattern.test(executable))?.[0];
  const plain = {
    name: executable,
    executable,
    args: rest,
    runtime,
    isSourceFile: SOURCE.test(first),
  };
  if (runtime === undefined) return { ...plain, name: executable.replace(SOURCE, '') };
  if (runtime === 'shell' || runtime === 'bun' || runtime === 'deno') {
    // These keep their own name, since their first word may as well be a subcommand or a line of shell.
    const script = rest.find((word) =>
      runtime === 'shell' ? !word.startsWith('-') : SOURCE.test(word),
    );
    return { ...plain, script: script && realpathOrNothing(resolve(cwd, script)) };
  }

  const words = withoutDebugger(rest).flatMap((word) =>
    /^-m./.test(word) ? ['-m', word.slice(2)] : word,
  );
  const at = words.findIndex(
    (word, index) => !word.startsWith('-') && !TAKES_VALUE.test(words[index - 1] ?? ''),
  );
  const [target = '', flag = ''] = [words[at], words[at - 1]];
  if (at < 0 || (runtime === 'python' ? /^-\w*c$/ : /^(-[ep]|--eval|--print)$/).test(flag))
    return plain;
  const args = words.slice(at + 1);
  if (runtime === 'python' && /^-\w*m$/.test(flag))
    return { ...plain, name: target.replace(/\.__main__$/, ''), args };
  // Node finds `dist/main.js` for `dist/main`.
  const path =
    [target, `${target}.js`]
      .map((each) => resolve(cwd, each))
      .find((each) => statOrNothing(each)) ?? resolve(cwd, target);
  const script = realpathOrNothing(path) ?? path;
  const owner = OWNER.exec(script)?.[1]?.replace('\\', '/');
  return {
    ...plain,
    name: stemOf(target),
    args,
    script,
    owner,
    isSourceFile: !owner && SOURCE.test(path),
  };
}

/** A program's or a script's name without its folder and its extension, on any system. */
export function stemOf(path: string): string {
  return fileName(path).replace(SOURCE, '');
}

/** The program that usually runs a source file of this name. */
export function interpreterFor(path: string): string | undefined {
  return INTERPRETERS.find(([, pattern]) => pattern.test(path))?.[0];
}

function fileName(path: string): string {
  return path.replace(/^.*[\\/]/s, '').replace(EXECUTABLE, '');
}

/** A first word with a space in it is a title, unless it is a path. */
function executableName(first: string, cwd: string): string {
  const isPath =
    !first.includes(' ') ||
    EXECUTABLE.test(first) ||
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
