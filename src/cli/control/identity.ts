import type { Plan } from '../../config/plan.ts';
import { wordsOf } from '../../util/command.ts';

/** What `--detach` compares, to tell whether a worker is running already. */
export interface Identity {
  name?: string;
  /** The path of the config file, unless the command comes from the command line. */
  config?: string;
  /** The worker's folder and the words of its command. */
  command: string;
}

export function identitiesOf({ source, workers }: Plan, hasOwnCommand: boolean): Identity[] {
  return workers.map(({ name, command, cwd }) => ({
    name,
    config: hasOwnCommand ? undefined : source?.path,
    command: JSON.stringify([cwd, wordsOf(command)]),
  }));
}

/**
 * Within one config, the name decides. Two of its workers may have the same command, and a command
 * may have been edited a moment ago.
 */
export function isSameWorker(one: Identity, other: Identity): boolean {
  return one.config !== undefined && one.config === other.config
    ? one.name === other.name
    : one.command === other.command;
}
