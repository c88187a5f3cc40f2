import { setTimeout as sleep } from 'node:timers/promises';
import { isCheckOutput } from '../changes/rechecks.ts';
import type { Veto, Vetoer } from '../changes/vetoes.ts';
import { errorMessage } from '../errors.ts';
import type { Emit } from '../events.ts';
import { describeExit } from '../output/messages.ts';
import { RunReader, type Tap } from '../output/run-reader.ts';
import { CpuRest } from '../process/cpu-rest.ts';
import { Run, type RunOptions } from '../process/run.ts';
import type { System } from '../process/system.ts';
import { Alarm } from '../util/alarm.ts';
import { delayAfter, RESET_BACKOFF_AFTER_MS } from '../util/backoff.ts';
import { formatDuration } from '../util/text.ts';
import type { Change } from '../watch/files.ts';
import { Builds } from './builds.ts';

/** The first process gets the signal first, since esbuild's wrapper complains if its child dies. */
const HOW_TO_STOP = { signal: 'SIGTERM', scope: 'auto', timeoutMs: 2000 } as const;
const LOOK_AT_CPU_EVERY_MS = 50;
/** An unknown compiler that stays busy, as one that polls does, has built after this long. */
const GUESS_TIMEOUT_MS = 30_000;
const RESTARTING: Veto = { reason: 'is waiting for its compiler to start again' };
const UNKNOWN =
  "--compiler: reworker does not know this compiler's output, so its errors are not seen. The worker restarts when the built files are quiet";

export interface CompilerOptions {
  system: System;
  cwd: string;
  howToRun(tap: Tap): Pick<RunOptions, 'launch' | 'spawner'>;
  /** Resolves when the watcher has published every change made so far. */
  catchUp(): Promise<void>;
  onVerdict(): void;
  emit: Emit;
}

/** Keeps the command of `--compiler` running, across the restarts of its workers. */
export class Compiler implements Vetoer {
  readonly #options: CompilerOptions;
  readonly #backoff = new Alarm();
  readonly #whenGone: Promise<void>;
  #run: Run | undefined;
  /** This is absent while the compiler is down. */
  #builds: Builds | undefined;
  #whyDown = RESTARTING;
  #isClosed = false;

  constructor(options: CompilerOptions) {
    this.#options = options;
    this.#whenGone = this.#keepRunning();
  }

  get veto(): Veto | undefined {
    return this.#builds ? this.#builds.veto : this.#whyDown;
  }

  note(change: Change, isEdit: boolean): void {
    if (!isEdit) return;
    if (this.#builds) return this.#builds.note(change);
    // The save may be what the compiler needs. Its own last writes must not end the backoff.
    if (!isCheckOutput(change, this.#options.cwd)) this.#backoff.wake();
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.#backoff.wake();
    void this.#run?.stop();
    return this.#whenGone;
  }

  async #keepRunning(): Promise<void> {
    const { emit, onVerdict } = this.#options;
    for (let quickExits = 0; !this.#isClosed; quickExits++) {
      const startedAt = Date.now();
      const what = await this.#runOnce().catch((error) => `cannot run: ${errorMessage(error)}`);
      const hasBuilt = this.#builds?.hasBuilt;
      this.#builds?.close();
      this.#builds = undefined;
      // A compiler that has worked is expected to come back, so `status --wait` waits for it.
      const event = { type: 'build-failed', error: `the compiler ${what}` } as const;
      const veto = hasBuilt ? RESTARTING : { reason: `has a compiler that ${what}`, event };
      if (veto.reason !== this.#whyDown.reason) this.#whyDown = veto;
      await this.#run?.stop();
      if (this.#isClosed) return;
      if (Date.now() - startedAt > RESET_BACKOFF_AFTER_MS) quickExits = 0;
      const ms = delayAfter(quickExits);
      const message = `the compiler ${what} · starting it again in ${formatDuration(ms)}`;
      emit({ type: 'warning', code: 'compiler', message });
      onVerdict();
      await this.#backoff.sleep(ms);
    }
  }

  /** Resolves to the words for how the compiler has ended. */
  async #runOnce(): Promise<string> {
    const { system, howToRun, emit } = this.#options;
    const reader = new RunReader();
    const run = new Run(system, { ...howToRun(reader.tap), stop: HOW_TO_STOP, emit: () => {} });
    const builds = new Builds({
      ...this.#options,
      whenAtRest: (isOver) => whenAtRest(run, isOver),
      onUnknown: () => emit({ type: 'notice', code: 'unknown-compiler', message: UNKNOWN }),
    });
    reader.onLine = (line) => builds.onLine(line);
    this.#run = run;
    this.#builds = builds;
    const exit = await run.ended();
    if (!exit) return 'was stopped';
    const advice: Record<number, string> = {
      0: '. It has to keep watching, as "tsc -w" does; for a single build, use --check',
      127: '. A command was not found: check PATH, or put npx before it',
    };
    return `has ended (${describeExit(exit)})${advice[exit.status] ?? ''}`;
  }
}

async function whenAtRest(run: Run, isOver: () => boolean): Promise<void> {
  const [since, rest] = [Date.now(), new CpuRest(Date.now())];
  do await sleep(LOOK_AT_CPU_EVERY_MS, undefined, { ref: false });
  while (
    !isOver() &&
    Date.now() - since < GUESS_TIMEOUT_MS &&
    rest.look(await run.activity()) === undefined
  );
}
