import { join } from 'node:path';
import { readOrNothing } from '../util/paths.ts';
import type { SimpleCommand } from './command-line.ts';
import type { Program } from './programs.ts';

const LOADS_SPRING = /^\s*(load|require)\b.*\bspring\b/m;
/** These `rails` commands never go through Spring. */
const NOT_PRELOADED = /^(s|server|dbconsole)$/;

/**
 * Whether a simple command asks Spring, the preloader of Rails, to run its program. Spring's server
 * then forks the real process, which therefore does not descend from the run.
 */
export function usesSpring({ argv, cwd }: SimpleCommand, { name, args }: Program): boolean {
  if (name === 'spring') return true;
  // `rails` runs the project's binstub in `bin/` by itself. Any other program uses its binstub only
  // if the command names that file.
  const usesBinstub =
    name === 'rails'
      ? !NOT_PRELOADED.test(args[0] ?? '')
      : argv.some((word) => /^(\.\/)?bin\//.test(word));
  return usesBinstub && LOADS_SPRING.test(readOrNothing(join(cwd, 'bin', name)) ?? '');
}
