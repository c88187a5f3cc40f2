// Turns a watcher's command into the command that the watcher restarts. The result is shown as
// advice, or written into a config by `--init`. reworker never runs it unasked.
import { flagValues, wordsOf } from '../util/command.ts';

const NODEMON_FLAGS =
  /^(-[CLqVI]|--(legacy-watch|quiet|verbose|no-stdin|exitcrash|no-update-notifier|spawn|on-change-only|no-colou?rs))$/;
const NODEMON_FLAGS_WITH_VALUE =
  /^(-[wiedsP]|--(watch|ignore|ext|delay|signal|config|polling-interval))$/;
const TS_NODE_DEV_FLAGS =
  /^--((no-)?(respawn|deps|all-deps|dedupe|fork|exec-check|debug|poll|notify|tree-kill|clear|cls|exit-child|error-recompile|quiet|rs))?$/;
const TS_NODE_DEV_FLAGS_WITH_VALUE =
  /^--(deps-level|compile-timeout|ignore-watch|interval|debounce|watch|cache-directory)$/;
/** Matches the flags that ts-node-dev passes on to Node, and that ts-node refuses. */
const NODE_FLAG =
  /^--(inspect|max[-_]old|enable-source-maps|env-file|expose-gc|trace-|no-warn|experimental-|preserve-sym)/;
const TYPESCRIPT_FILE = /\.[cm]?tsx?$/;
const WATCHFILES_FLAGS_WITH_VALUE =
  /^--(filter|args|ignore-paths|target-type|verbosity|sig\w+-timeout|grace-period)$/;

/**
 * Removes `flags` from the words, and also `flagsWithValue` together with their values. Returns
 * undefined if there was nothing to remove.
 */
export function withoutFlags(
  words: string[],
  flags: RegExp | undefined,
  flagsWithValue?: RegExp,
): string[] | undefined {
  const rest = words.filter((word, index) => {
    const name = word.split('=')[0] ?? '';
    return (
      !flags?.test(name) &&
      !flagsWithValue?.test(name) &&
      !flagsWithValue?.test(words[index - 1] ?? '')
    );
  });
  return rest.length < words.length ? rest : undefined;
}

export function afterDashes(args: string[]): string[] {
  return args.includes('--') ? args.slice(args.indexOf('--') + 1) : [];
}

export function forNodemon(args: string[]): string[] {
  // nodemon takes its own flags from anywhere before `--`.
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  if (own.includes('--cwd')) return [];
  const [exec] = flagValues(/^(-x|--exec)$/, own);
  const rest = withoutFlags(own, NODEMON_FLAGS, NODEMON_FLAGS_WITH_VALUE) ?? own;
  const others = [
    ...(withoutFlags(rest, undefined, /^(-x|--exec)$/) ?? rest),
    ...afterDashes(args),
  ];
  if (exec !== undefined)
    return /[;&|<>]/.test(exec)
      ? ['sh', '-c', [exec, ...others].join(' ')]
      : [...wordsOf(exec), ...others];
  // nodemon runs a TypeScript file with ts-node.
  if (others.some((word) => TYPESCRIPT_FILE.test(word))) return withTsNode(others);
  return others.some((word) => /\.[cm]?js$/.test(word)) ? ['node', ...others] : [];
}

export function forTsNodeDev(args: string[]): string[] {
  const [flags, script] = splitAtScript(args);
  const rest = withoutFlags(flags, TS_NODE_DEV_FLAGS, TS_NODE_DEV_FLAGS_WITH_VALUE) ?? flags;
  return withTsNode([...rest.map((word) => word.replace(/^--prefer-ts$/, '$&-exts')), ...script]);
}

/** ts-node refuses Node's flags. With one of those, Node runs the file, and loads ts-node first. */
function withTsNode(args: string[]): string[] {
  const [flags, script] = splitAtScript(args);
  if (!flags.some((word) => NODE_FLAG.test(word))) return ['ts-node', ...args];
  const rest = withoutFlags(flags, /^(-T|--transpile-only)$/);
  const isForNode = withoutFlags(rest ?? flags, NODE_FLAG, /^(-r|--require)$/)?.length === 0;
  const hook = rest ? 'ts-node/register/transpile-only' : 'ts-node/register';
  return isForNode ? ['node', '-r', hook, ...(rest ?? flags), ...script] : [];
}

/** Returns the flags before a TypeScript file, and that file with its own arguments. */
function splitAtScript(args: string[]): [string[], string[]] {
  const at = args.findIndex(
    (word, index) => TYPESCRIPT_FILE.test(word) && !/^(-r|--require)$/.test(args[index - 1] ?? ''),
  );
  return at < 0 ? [args, []] : [args.slice(0, at), args.slice(at)];
}

/**
 * The target of watchfiles is either a command, or a Python function that gets `--args`. A function
 * such as `celery.__main__.main` becomes `python -m celery`.
 */
export function forWatchfiles(args: string[]): string[] {
  const [target = ''] =
    withoutFlags(
      args,
      /^--(verbose|non-recursive|ignore-permission-denied)$/,
      WATCHFILES_FLAGS_WITH_VALUE,
    ) ?? args;
  if (!/^\w+(\.\w+)+$/.test(target) || /\.(py|sh)$/.test(target)) return wordsOf(target);
  const module = /^(.+)\.__main__\.main$/.exec(target)?.[1];
  return module === undefined
    ? []
    : ['python', '-m', module, ...wordsOf(flagValues(/^--args$/, args)[0] ?? '')];
}
