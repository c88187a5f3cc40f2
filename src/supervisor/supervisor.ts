import { EventEmitter } from 'node:events';
import type { LogOptions } from '../config/log-options.ts';
import type { Plan } from '../config/plan.ts';
import type { Options } from '../config/schema.ts';
import { parseSignal, parseTimeout } from '../config/values.ts';
import type { EventOf, ReworkerEvent } from '../events.ts';
import { Screen } from '../output/screen.ts';
import { judgePaths, type PathVerdict } from './explain.ts';
import type { Worker } from './worker.ts';
import { type Surroundings, WorkerGroup } from './worker-group.ts';
import type { WorkerStatus } from './worker-status.ts';

/** Each event is emitted under its own type, and under `event`. */
export type SupervisorEvents = { [Type in ReworkerEvent['type']]: [EventOf<Type>] } & {
  event: [ReworkerEvent];
};

export interface FreshOptions {
  /** The names of the workers to wait for. The default is all of them. */
  workers?: string[];
  /** The time limit, such as "30s". By default there is none. */
  timeout?: string;
  signal?: AbortSignal;
}

/**
 * Runs workers and restarts them when their files change. It prints nothing of its own and installs
 * no signal handlers. Throws a `ReworkerError` for bad options. No event is emitted synchronously,
 * so listeners that are added right after the call miss none.
 */
export function supervise(options: Options): Supervisor {
  return new Supervisor(options);
}

/**
 * Methods that take names act on every worker if given none, and throw for a name that is unknown.
 */
export class Supervisor extends EventEmitter<SupervisorEvents> {
  /** Resolves to the exit status once every process is gone. */
  readonly done: Promise<number>;
  readonly #group: WorkerGroup;

  /**
   * The CLI passes a screen, which its log and its keys share with the workers.
   * @internal
   */
  constructor(options: Options, surroundings: Surroundings = { screen: new Screen() }) {
    super();
    this.#group = new WorkerGroup(options, surroundings, (body, worker) => {
      const event: ReworkerEvent = {
        time: Date.now(),
        ...(worker === undefined ? {} : { worker }),
        ...body,
      };
      // A listener that throws or calls back must not do so in the middle of a state change.
      queueMicrotask(() => {
        for (const name of ['event', event.type]) (this as EventEmitter).emit(name, event);
      });
    });
    this.done = this.#group.done;
    void this.#group.start();
  }

  /** The logging keys of the options and the config file, for whoever prints the events. */
  get logOptions(): LogOptions {
    return this.#group.plan.log;
  }

  /** @internal */
  get plan(): Plan {
    return this.#group.plan;
  }

  restart(...names: string[]): void {
    for (const worker of this.#inOrder(names)) worker.changes.addCause('request');
  }

  /**
   * Restarts without waiting for the current jobs. The old run is stopped as if its `stopTimeout`
   * had passed.
   */
  restartNow(...names: string[]): void {
    for (const worker of this.#inOrder(names)) {
      worker.changes.addCause('request');
      worker.send({ type: 'hurry' });
    }
  }

  /** Changes are collected, but restart nothing until `resume`. */
  pause(...names: string[]): void {
    for (const worker of this.#inOrder(names)) worker.send({ type: 'pause', isPaused: true });
  }

  resume(...names: string[]): void {
    for (const worker of this.#inOrder(names)) worker.send({ type: 'pause', isPaused: false });
  }

  /**
   * Stops workers gracefully, and keeps them stopped until `restart`. Resolves when their processes
   * are gone.
   */
  stopWorkers(...names: string[]): Promise<void> {
    return this.#group.stopWorkers(this.#group.workers(names));
  }

  /**
   * Resolves once a job that is sent now would run code that includes every save made before the
   * call: the new run has booted, and no old one takes jobs. Rejects with a `ReworkerError` if a
   * worker is down, stopped or paused on old code, if its check has failed, or at the time limit.
   */
  async whenFresh({ workers, timeout = 'never', signal }: FreshOptions = {}): Promise<void> {
    this.#group.workers(workers);
    await this.#group.whenFresh(workers, parseTimeout(timeout), signal);
  }

  status(): WorkerStatus[] {
    return this.#group.workers().map((worker) => worker.status());
  }

  /**
   * Works like `explainPaths`, but also knows which files the workers under `imports` have loaded.
   */
  explain(...paths: string[]): PathVerdict[] {
    const workers = this.#group.workers();
    return judgePaths(paths, this.#group.plan, ({ name }, path, usual) => {
      return workers.find(({ spec }) => spec.name === name)?.changes.explain(path, usual) ?? usual;
    });
  }

  /**
   * Stops all workers gracefully. `signal` replaces each worker's own stop signal, unless the
   * worker's queue is known to lose its job on that signal.
   */
  stop(signal?: NodeJS.Signals): Promise<number> {
    this.#group.quit(signal && parseSignal(signal));
    return this.done;
  }

  /**
   * Stops all workers as if their `stopTimeout` had passed, without waiting for the current jobs.
   */
  kill(): Promise<number> {
    this.#group.kill();
    return this.done;
  }

  /** Passes a signal on to the running workers. The supervisor keeps running. */
  signal(signal: NodeJS.Signals): void {
    for (const worker of this.#group.workers()) void worker.current?.forward(signal);
  }

  /** Suspends every process, as Ctrl-Z would, and returns a function that continues them. */
  suspend(): () => void {
    return this.#group.suspend();
  }

  /**
   * Whether the signal that this process has just received was also sent to all its descendants.
   * @internal
   */
  wasSentToTree(signal: NodeJS.Signals): Promise<boolean> {
    return this.#group.wasSentToTree(signal);
  }

  /**
   * Returns the named workers, each after those that it needs. Acting on them in that order lets a
   * worker see that it has to wait for the others.
   */
  #inOrder(names: string[]): Worker[] {
    return this.#group.dependencies.inStartOrder(this.#group.workers(names));
  }
}
