import { basename, delimiter, dirname } from 'node:path';
import { findProgram, type Launch } from '../util/command.ts';
import { packageFile } from '../util/paths.ts';
import { commandsIn, type SimpleCommand } from './command-line.ts';
import { scriptInterpreter } from './shebang.ts';

/** A version manager's shim has no #! line that tells, so the usual programs go by their names too. */
const RUBY = /^(j?ruby[\d.]*|bundle|rake|rails|sidekiq)$/;

/** Python and Ruby hold their output back when they write to a pipe. This tells them not to. */
export function unbuffered(launch: Launch): Launch {
  const isRuby = commandsIn(launch.command, launch.cwd).some((step) => runsRuby(step, launch));
  return {
    ...launch,
    env: { PYTHONUNBUFFERED: '1', ...launch.env, ...(isRuby && forRuby(launch.env)) },
  };
}

function runsRuby({ words, argv: [program = ''], cwd }: SimpleCommand, { env }: Launch): boolean {
  const [interpreter = ''] = scriptInterpreter(findProgram(program, { cwd, env }) ?? '');
  return (
    words.includes('bundle') || [program, interpreter].some((each) => RUBY.test(basename(each)))
  );
}

/** Ruby has no variable for this, so it is made to load one line of ours. RUBYOPT cannot hold a path with a space. */
function forRuby({ RUBYOPT, RUBYLIB }: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const path = packageFile('dist/bundle/reworker_unbuffered.rb');
  const loading = (file: string): string => [RUBYOPT, `-r${file}`].filter(Boolean).join(' ');
  if (!/\s/.test(path)) return { RUBYOPT: loading(path) };
  return {
    RUBYOPT: loading(basename(path)),
    RUBYLIB: [RUBYLIB, dirname(path)].filter(Boolean).join(delimiter),
  };
}
