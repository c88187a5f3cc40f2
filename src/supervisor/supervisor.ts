import { EventEmitter } from 'node:events';
import type { LogOptions } from '../config/plan.ts';
import type { Options } from '../config/schema.ts';
import { parseSignal } from '../config/values.ts';
import type { EventOf, ReworkerEvent } from '../events.ts';
import { Team } from './team.ts';
import type { WorkerStatus } from './worker.ts';

/** Each event is emitted under its own type, and under `event`. */
export type SupervisorEvents = { [Type in ReworkerEvent['type']]: [EventOf<Type>] } & { event: [ReworkerEvent] };

/**
 * Runs workers and restarts them when their files change. It prints nothing of its own and installs no signal
 * handlers. Throws a `ReworkerError` for bad options. The first event comes after the caller's turn has ended.
 */
export function supervise(options: Options): Supervisor {
  return new Supervisor(options);
}

/** Methods that take names act on every worker if given none, and throw for a name that is unknown. */
export class Supervisor extends EventEmitter<SupervisorEvents> {
  /** Resolves to the exit status once every process is gone. */
  readonly done: Promise<number>;
  readonly #team: Team;

  constructor(options: Options) {
    super();
    this.#team = new Team(options, (body, worker) => {
      const event: ReworkerEvent = { time: Date.now(), ...(worker === undefined ? {} : { worker }), ...body };
      // A listener that throws or calls back must not do so in the middle of a state change.
      queueMicrotask(() => {
        for (const name of ['event', event.type]) (this as EventEmitter).emit(name, event);
      });
    });
    this.done = this.#team.done;
    queueMicrotask(() => void this.#team.start());
  }

  /** The logging keys of the options and the config file, for whoever prints the events. */
  get logOptions(): LogOptions {
    return this.#team.plan.log;
  }

  restart(...names: string[]): void {
    for (const worker of this.#team.workers(names)) worker.restart('request');
  }

  /** Changes are collected, but restart nothing until `resume`. */
  pause(...names: string[]): void {
    for (const worker of this.#team.workers(names)) worker.setPaused(true);
  }

  resume(...names: string[]): void {
    for (const worker of this.#team.workers(names)) worker.setPaused(false);
  }

  status(): WorkerStatus[] {
    return this.#team.workers().map((worker) => worker.status());
  }

  /** Stops gracefully, with `signal` in place of each worker's own. */
  stop(signal?: NodeJS.Signals): Promise<number> {
    this.#team.quit(signal && parseSignal(signal));
    return this.done;
  }

  /** Stops as at the deadline, without waiting for jobs. */
  kill(): Promise<number> {
    this.#team.quit();
    for (const worker of this.#team.everyone) worker.force();
    return this.done;
  }

  /** Passes a signal on to the running workers, and carries on. */
  signal(signal: NodeJS.Signals): void {
    for (const worker of this.#team.workers()) worker.current?.forward(signal);
  }

  /** Puts every process to sleep, as Ctrl-Z would, and returns how to wake them. */
  suspend(): () => void {
    const wakers = this.#team.everyone.flatMap((worker) => worker.suspend());
    return () => {
      for (const wake of wakers) wake();
    };
  }
}
