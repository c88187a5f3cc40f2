import { Command, CommanderError } from 'commander';
import { ReworkerError } from '../errors.ts';

/** A command that throws where commander would print an error and exit. */
export function newCommand(name: string): Command {
  return new Command(name).exitOverride().configureOutput({ outputError: () => {} });
}

/** After printing help or the version, it throws an error with status 0. */
export function parseWith(command: Command, argv: string[]): Command {
  try {
    return command.parse(argv, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    const message = error.message.replace(/^error: /, '').replace(/\n\((.*)\)/, '. $1');
    const advice = message.endsWith('?') ? message : `${message.replace(/\.$/, '')}. See ${command.name()} --help.`;
    throw new ReworkerError(advice, error.exitCode === 0 ? 0 : 2);
  }
}
