// `concurrently -k`, npm-run-all and systemd signal every process below them, so a worker has had its signal when reworker
// would pass it on. The witness is a grandchild of reworker's that does nothing, and that only such a signal reaches.
import { signalName } from '../config/values.ts';
import { Alarm } from '../util/alarm.ts';
import { HelperShell } from './helper-shell.ts';

/** The subshell is the witness. The outer shell lives through the signal, and ends with the status that tells which it was. */
const SCRIPT = 'ulimit -c 0; trap : HUP INT QUIT TERM; (read -r line); exit $?';
/** A supervisor signals one process after another, so the witness's turn may come this much later than reworker's... */
const SIGNAL_AFTER_OURS_MS = 200;
/** ...or this much earlier. A witness that has died before that was hit by something else. */
const SIGNAL_BEFORE_OURS_MS = 2000;
/** A supervisor lists the processes before it signals them, so it may have missed a run that is younger than this. */
const LISTING_TAKES_MS = 300;

interface Death {
  signal: NodeJS.Signals | undefined;
  at: number;
}

/** Tells whether a signal that reworker has had has also reached the runs. */
export class Witness {
  readonly #waiters = new Set<() => void>();
  #shell: HelperShell | undefined;
  #death: Death | undefined;
  #deathAtQuit: Promise<Death | undefined> | undefined;

  /** Later calls change nothing. */
  start(): void {
    if (this.#deathAtQuit) return;
    this.#shell ??= new HelperShell({
      script: SCRIPT,
      onEnd: ({ code }) => {
        // With no code, it is the outer shell that was killed.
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
    this.#deathAtQuit = this.#deathWithin(
      SIGNAL_BEFORE_OURS_MS,
      isBySignal ? SIGNAL_AFTER_OURS_MS : 0,
    );
  }

  /** The signal that a run has had from somebody else. It is nothing unless reworker is quitting. */
  async signalOfRun(spawnedAt: number): Promise<NodeJS.Signals | undefined> {
    const death = await this.#deathAtQuit;
    return death && death.at - spawnedAt >= LISTING_TAKES_MS ? death.signal : undefined;
  }

  /** Whether a signal that reworker has had just now has gone to the whole tree. */
  async hasHadToo(signal: NodeJS.Signals): Promise<boolean> {
    return (await this.#deathWithin(SIGNAL_AFTER_OURS_MS, SIGNAL_AFTER_OURS_MS))?.signal === signal;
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
    // If reworker was kept from running, the timer comes before the news of the death.
    await new Promise((resolve) => setImmediate(resolve));
    return recent();
  }
}
