import { basename, delimiter, dirname } from 'node:path';
import { findProgram, type Launch } from '../util/command.ts';
import { packageFile } from '../util/paths.ts';
import { commandsIn, type SimpleCommand } from './command-line.ts';
import { scriptInterpreter } from './shebang.ts';

/**
 * The usual Ruby programs are also recognised by name, because the #! line of a version manager's
 * shim does not mention Ruby.
 */
const RUBY_PROGRAM = /^(j?ruby[\d.]*|bundle|rake|rails|sidekiq)$/;

/** Turns off the output buffering that Python and Ruby use when they write to a pipe. */
export function unbuffered(launch: Launch): Launch {
  const isRuby = commandsIn(launch.command, launch.cwd).some((simple) => runsRuby(simple, launch));
  return {
    ...launch,
    env: { PYTHONUNBUFFERED: '1', ...launch.env, ...(isRuby && unbufferedRubyEnv(launch.env)) },
  };
}

function runsRuby({ words, argv: [program = ''], cwd }: SimpleCommand, { env }: Launch): boolean {
  const [interpreter = ''] = scriptInterpreter(findProgram(program, { cwd, env }) ?? '');
  return (
    words.includes('bundle') ||
    [program, interpreter].some((each) => RUBY_PROGRAM.test(basename(each)))
  );
}

/**
 * Ruby has no variable that turns buffering off, so RUBYOPT makes it load a one-line script of
 * reworker's. RUBYOPT cannot contain a path with a space, so such a folder goes into RUBYLIB.
 */
function unbufferedRubyEnv({ RUBYOPT, RUBYLIB }: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const path = packageFile('dist/bundle/reworker_unbuffered.rb');
  const optionsToLoad = (file: string): string => [RUBYOPT, `-r${file}`].filter(Boolean).join(' ');
  if (!/\s/.test(path)) return { RUBYOPT: optionsToLoad(path) };
  return {
    RUBYOPT: optionsToLoad(basename(path)),
    RUBYLIB: [RUBYLIB, dirname(path)].filter(Boolean).join(delimiter),
  };
}
