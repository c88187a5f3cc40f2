import { commandsIn } from '../../runtimes/command-line.ts';
import { identify, type Program } from '../../runtimes/programs.ts';

/** Lists the programs that a command leaves running. */
export function lastingPrograms(command: string | string[], cwd: string): Program[] {
  return commandsIn(command, cwd).flatMap((simple) =>
    simple.isLasting ? identify(simple.argv, simple) : [],
  );
}

/** Whether it is a known queue's worker or scheduler, and not one of the queue's other tools. */
export function isQueueWorker({ queue, args, djangoCommand }: Program): boolean {
  if (queue === undefined) return false;
  const hasSubcommands = !djangoCommand && queue.name === 'Celery';
  return !hasSubcommands || args.includes('worker') || args.includes('beat');
}

/** Matches the name of a script, a service, a folder or a file that may be a worker. */
export const WORKER_NAME = /worker|consumer|processor|(^|[/:])(queue|job)s?($|[/:.])/i;
