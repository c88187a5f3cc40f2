// Turns a watcher's command into the command that the watcher restarts. The result is only shown as
// advice, and is never run.
import { flagValues, wordsOf } from '../util/command.ts';

const NODEMON_FLAGS =
  /^(-[LqVI]|--(legacy-watch|quiet|verbose|no-stdin|exitcrash|no-update-notifier))$/;
const NODEMON_FLAGS_WITH_VALUE =
  /^(-[wieds]|--(watch|ignore|ext|delay|signal|config|polling-interval))$/;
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
  if (exec !== undefined) return [...wordsOf(exec), ...others];
  return others.some((word) => /\.[cm]?js$/.test(word)) ? ['node', ...others] : [];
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
