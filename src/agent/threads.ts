// Reports the threads that this one starts. A thread inherits the agent unless it has an `execArgv`
// or an `env` of its own, so the agent is added to those.
import threads, { type Worker, type WorkerOptions } from 'node:worker_threads';
import type { Reporter } from './probe.ts';

const AS_ARGUMENT = `--require=${__filename}`;
const AS_OPTION = `--require ${JSON.stringify(__filename)}`;

export function followThreads(report: Reporter): void {
  const construct = (
    target: typeof Worker,
    [file, options]: [string, WorkerOptions?],
    kind: typeof Worker,
  ): Worker => {
    const thread: Worker = Reflect.construct(
      target,
      [file, options ? withAgent(options) : options],
      kind,
    );
    report('thread', String(thread.threadId));
    return thread;
  };
  threads.Worker = new Proxy(threads.Worker, { construct });
}

/** In a new thread, this takes out again what `withAgent` has added. */
export function restoreThread(): void {
  const { env, execArgv } = process;
  if (execArgv[0] === AS_ARGUMENT) execArgv.shift();
  if (env.NODE_OPTIONS === AS_OPTION) delete env.NODE_OPTIONS;
  else if (env.NODE_OPTIONS?.startsWith(AS_OPTION))
    env.NODE_OPTIONS = env.NODE_OPTIONS.slice(AS_OPTION.length + 1);
}

function withAgent(options: WorkerOptions): WorkerOptions {
  const { execArgv, env } = options;
  if (Array.isArray(execArgv)) return { ...options, execArgv: [AS_ARGUMENT, ...execArgv] };
  if (typeof env !== 'object' || env === null) return options;
  const NODE_OPTIONS =
    env.NODE_OPTIONS === undefined ? AS_OPTION : `${AS_OPTION} ${env.NODE_OPTIONS}`;
  return { ...options, env: { ...env, NODE_OPTIONS } };
}
