// Turns the command of a watcher into the command that it restarts. The result is only shown, as advice.
import { flagValues, wordsOf } from '../util/command.ts';

const NODEMON_FLAGS =
  /^(-[LqVI]|--(legacy-watch|quiet|verbose|no-stdin|exitcrash|no-update-notifier))$/;
const NODEMON_VALUES = /^(-[wieds]|--(watch|ignore|ext|delay|signal|config|polling-interval))$/;
const WATCHFILES_VALUES =
  /^--(filter|args|ignore-paths|target-type|verbosity|sig\w+-timeout|grace-period)$/;

/** The words without `flags`, and without `valued` flags and their values. Nothing if there was none of either. */
export function without(
  words: string[],
  flags: RegExp | undefined,
  valued?: RegExp,
): string[] | undefined {
  const rest = words.filter((word, index) => {
    const name = word.split('=')[0] ?? '';
    return !flags?.test(name) && !valued?.test(name) && !valued?.test(words[index - 1] ?? '');
  });
  return rest.length < words.length ? rest : undefined;
}

export function afterDashes(args: string[]): string[] {
  return args.includes('--') ? args.slice(args.indexOf('--') + 1) : [];
}

export function forNodemon(args: string[]): string[] {
  const rest = without(args, NODEMON_FLAGS, NODEMON_VALUES) ?? args;
  const [exec] = flagValues(/^(-x|--exec)$/, rest);
  const others = (without(rest, undefined, /^(-x|--exec)$/) ?? rest).filter(
    (word) => word !== '--',
  );
  if (exec !== undefined) return [...wordsOf(exec), ...others];
  return others.some((word) => /\.[cm]?js$/.test(word)) ? ['node', ...others] : [];
}

/** Its target is a command, or a function that gets `--args`: `celery.__main__.main` is `celery`. */
export function forWatchfiles(args: string[]): string[] {
  const [target = ''] =
    without(args, /^--(verbose|non-recursive|ignore-permission-denied)$/, WATCHFILES_VALUES) ??
    args;
  if (!/^\w+(\.\w+)+$/.test(target) || /\.(py|sh)$/.test(target)) return wordsOf(target);
  const module = /^(.+)\.__main__\.main$/.exec(target)?.[1];
  return module === undefined
    ? []
    : ['python', '-m', module, ...wordsOf(flagValues(/^--args$/, args)[0] ?? '')];
}
