// Turns a watcher's command into the command that the watcher restarts. The result is shown as
// advice, or written into a config by `--init`. reworker never runs it unasked.
import { flagValues, wordsOf } from '../util/command.ts';

const NODEMON_FLAGS =
  /^(-[LqVI]|--(legacy-watch|quiet|verbose|no-stdin|exitcrash|no-update-notifier))$/;
const NODEMON_FLAGS_WITH_VALUE =
  /^(-[wieds]|--(watch|ignore|ext|delay|signal|config|polling-interval))$/;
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
  const rest = withoutFlags(args, NODEMON_FLAGS, NODEMON_FLAGS_WITH_VALUE) ?? args;
  const [exec] = flagValues(/^(-x|--exec)$/, rest);
  const others = (withoutFlags(rest, undefined, /^(-x|--exec)$/) ?? rest).filter(
    (word) => word !== '--',
  );
  if (exec !== undefined)
    return /[;&|<>]/.test(exec)
      ? ['sh', '-c', [exec, ...others].join(' ')]
      : [...wordsOf(exec), ...others];
  if (others.some((word) => /\.[cm]?js$/.test(word))) return ['node', ...others];
  // nodemon runs a TypeScript file with ts-node.
  return TYPESCRIPT_FILE.test(others[0] ?? '') ? ['ts-node', ...others] : [];
}

export function forTsNodeDev(args: string[]): string[] {
  const scriptAt = args.findIndex(
    (word, at) => TYPESCRIPT_FILE.test(word) && !/^(-r|--require)$/.test(args[at - 1] ?? ''),
  );
  // What follows the script belongs to the script.
  const flags = scriptAt < 0 ? args : args.slice(0, scriptAt);
  const rest = withoutFlags(flags, TS_NODE_DEV_FLAGS, TS_NODE_DEV_FLAGS_WITH_VALUE) ?? flags;
  const forNode = rest.filter((word) => NODE_FLAG.test(word));
  return [
    ...(forNode.length > 0
      ? ['node', ...forNode, 'node_modules/ts-node/dist/bin.js']
      : ['ts-node']),
    ...rest.filter((word) => !forNode.includes(word)),
    ...args.slice(flags.length),
  ];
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
