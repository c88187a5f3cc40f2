import { commandsIn } from '../../runtimes/command-line.ts';
import { identify, type Program } from '../../runtimes/programs.ts';

/** Lists the programs that a command leaves running. */
export function lastingPrograms(command: string | string[], cwd: string): Program[] {
  return commandsIn(command, cwd).flatMap((simple) =>
    simple.isLasting ? identify(simple.argv, simple) : [],
  );
}

/** These queues' programs also have tools, such as `celery flower` and `rq empty`. */
const WITH_TOOLS = /^(celery|rq|procrastinate|taskiq|faststream)$/;
const WORKER_SUBCOMMAND = /^(worker|worker-pool|beat|cron|scheduler|run)$/;

/** Whether it is a known queue's worker or scheduler, and not one of the queue's other tools. */
export function isQueueWorker({ queue, name, args }: Program): boolean {
  return (
    queue !== undefined &&
    (!WITH_TOOLS.test(name) || args.some((word) => WORKER_SUBCOMMAND.test(word)))
  );
}

/** Matches the name of a script, a service, a folder or a file that may be a worker. */
export const WORKER_NAME = /worker|consumer|processor|(^|[/:])(queue|job)s?($|[/:.])/i;
