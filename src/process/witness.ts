// `concurrently -k`, npm-run-all and systemd signal every process below them, so a worker already
// has its signal by the time reworker would pass it on. The witness detects that. It is an idle
// grandchild of reworker, which only a signal to the whole tree reaches.
import { signalName } from '../config/values.ts';
import { Alarm } from '../util/alarm.ts';
import { HelperShell } from './helper-shell.ts';

/**
 * The subshell is the witness. The outer shell survives the signal, and exits with the subshell's
 * status, which shows which signal it was.
 */
const SCRIPT = 'ulimit -c 0; trap : HUP INT QUIT TERM; (read -r line); exit $?';
/**
 * A supervisor signals one process after another, so the witness may get its signal up to this long
 * after reworker does.
 */
const MAX_SIGNAL_LAG_MS = 200;
/**
 * The witness may also get its signal up to this long before reworker does. If it died earlier than
 * that, the cause was something else.
 */
const MAX_SIGNAL_LEAD_MS = 2000;
/**
 * A supervisor lists the processes before it signals them, so it may have missed a run that is
 * younger than this.
 */
const MIN_RUN_AGE_MS = 300;

interface Death {
  signal: NodeJS.Signals | undefined;
  at: number;
}

/** Tells whether a signal that reworker has received has also reached the runs. */
export class Witness {
  readonly #waiters = new Set<() => void>();
  #shell: HelperShell | undefined;
  #death: Death | undefined;
  #deathAtQuit: Promise<Death | undefined> | undefined;

  /** Starts the witness, unless it has been started already or reworker is quitting. */
  start(): void {
    if (this.#deathAtQuit) return;
    this.#shell ??= new HelperShell({
      script: SCRIPT,
      onEnd: ({ code }) => {
        // If there is no exit code, the outer shell itself was killed, so the witness's signal is
        // unknown.
        this.#death = {
          signal: code && code > 128 ? signalName(code - 128) : undefined,
          at: Date.now(),
        };
        for (const wake of this.#waiters) wake();
      },
    });
  }

  /** Call this when reworker begins to quit. */
  onQuit(isBySignal: boolean): void {
    this.#deathAtQuit = this.#deathWithin(MAX_SIGNAL_LEAD_MS, isBySignal ? MAX_SIGNAL_LAG_MS : 0);
  }

  /**
   * Returns the signal that another supervisor has sent to the run that was spawned at `spawnedAt`.
   * It is always undefined unless reworker is quitting.
   */
  async signalOfRun(spawnedAt: number): Promise<NodeJS.Signals | undefined> {
    const death = await this.#deathAtQuit;
    return death && death.at - spawnedAt >= MIN_RUN_AGE_MS ? death.signal : undefined;
  }

  /** Whether a signal that reworker has just received was sent to the whole tree. */
  async hasHadToo(signal: NodeJS.Signals): Promise<boolean> {
    return (await this.#deathWithin(MAX_SIGNAL_LAG_MS, MAX_SIGNAL_LAG_MS))?.signal === signal;
  }

  async close(): Promise<void> {
    for (const wake of this.#waiters) wake();
    await this.#shell?.close();
  }

  async #deathWithin(pastMs: number, comingMs: number): Promise<Death | undefined> {
    const since = Date.now() - pastMs;
    const recent = (): Death | undefined =>
      this.#death && this.#death.at >= since ? this.#death : undefined;
    if (recent() || !this.#shell || comingMs === 0) return recent();
    const alarm = new Alarm();
    const wake = (): void => alarm.wake();
    this.#waiters.add(wake);
    await alarm.sleep(comingMs);
    this.#waiters.delete(wake);
    // If reworker itself was paused or starved of CPU, the timer fires before the shell's exit
    // event is delivered. One more turn of the event loop lets that event arrive.
    await new Promise((resolve) => setImmediate(resolve));
    return recent();
  }
}
