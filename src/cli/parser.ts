import { Command, CommanderError } from 'commander';
import { ReworkerError } from '../errors.ts';

/** Makes a command that throws where commander would print an error and exit. */
export function newCommand(name: string): Command {
  return new Command(name).exitOverride().configureOutput({ outputError: () => {} });
}

/**
 * Parses `argv`, and turns commander's errors into a `ReworkerError`. After printing the help or
 * the version, it throws one with status 0. For an unknown flag, advice from `advise` replaces
 * commander's own.
 */
export function parseWith(
  command: Command,
  argv: string[],
  advise?: (flag: string, argv: string[]) => string | undefined,
): Command {
  try {
    return command.parse(argv, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    const flag = /unknown option '(.*?)'(\n|$)/s.exec(error.message)?.[1];
    const equivalent = flag && advise?.(flag, argv);
    if (equivalent) throw new ReworkerError(`unknown option '${flag}'. ${equivalent}`);
    const message = error.message.replace(/^error: /, '').replace(/\n\((.*)\)/, '. $1');
    const advice = message.endsWith('?')
      ? message
      : `${message.replace(/\.$/, '')}. See ${command.name()} --help.`;
    throw new ReworkerError(advice, error.exitCode === 0 ? 0 : 2);
  }
}
