// Decides when a run has booted, for `status --wait`, the time since the save and the spares alike.
import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkerSpec } from '../config/plan.ts';
import type { BootSign } from '../events.ts';
import type { RunReader } from '../output/run-reader.ts';
import type { ProbeLog } from '../probe/log.ts';
import { CpuRest } from '../process/cpu-rest.ts';
import type { Run } from '../process/run.ts';
import { acceptsConnections, LOOPBACK } from '../util/net.ts';
import { formatDuration } from '../util/text.ts';
import { ReadyLine } from './ready-line.ts';

const PORT_RETRY_MS = 25;
const LOOK_EVERY_MS = 100;
/** A run that stays busy, or whose report does not come, counts as booted after this long. */
const GUESS_TIMEOUT_MS = 30_000;
const WARN_NOT_READY_AFTER_MS = 20_000;

export interface BootOptions {
  spec: Pick<WorkerSpec, 'ready' | 'readyPort'>;
  run: Pick<Run, 'startedAt' | 'activity'>;
  reader: RunReader;
  /** Set if the run has a probe. No probe is added just for this. */
  log: Pick<ProbeLog, 'refresh' | 'bootReport' | 'lastLoadAt'> | undefined;
  warn(message: string): void;
}

export interface Booted {
  by: BootSign;
  /** This is absent if the wait has ended only because its time was up. */
  at: number | undefined;
}

/** Waits for the user's own sign of the boot, or else for the probe's report, or else guesses. */
export class Boot {
  /** Set once the run has booted. */
  sign: BootSign | undefined;
  /** Set when the user's sign has not come for a long time. */
  whyNotReady: string | undefined;
  isCancelled = false;
  readonly #options: BootOptions;
  readonly #readyLine: ReadyLine | undefined;

  constructor(options: BootOptions) {
    const { spec, reader } = options;
    this.#options = options;
    this.#readyLine = spec.ready && new ReadyLine(spec.ready, reader);
  }

  /** Whether the user has said how to tell that the run is ready. */
  get hasReadySign(): boolean {
    return this.#readyLine !== undefined || this.#options.spec.readyPort !== undefined;
  }

  /** Whether the run will say by itself that it has booted. */
  get willReport(): boolean {
    return this.hasReadySign || this.#options.log?.bootReport !== undefined;
  }

  /** Resolves to nothing if the run is stopped first. */
  async wait(): Promise<Booted | undefined> {
    const booted = await (this.hasReadySign ? this.#whenReady() : this.#whenAtRest());
    if (this.isCancelled) return undefined;
    this.sign = booted.by;
    return booted;
  }

  cancel(): void {
    this.isCancelled = true;
    this.#readyLine?.close();
  }

  async #whenReady(): Promise<Booted> {
    const { readyPort: port } = this.#options.spec;
    const timer = setTimeout(() => this.#warnNotReady(), WARN_NOT_READY_AFTER_MS).unref();
    await this.#readyLine?.matched;
    while (port && !this.isCancelled) {
      const answers = await Promise.all(
        [LOOPBACK, '::1'].map((host) => acceptsConnections({ host, port })),
      );
      if (answers.includes(true)) break;
      await sleep(PORT_RETRY_MS);
    }
    clearTimeout(timer);
    return { by: port ? 'port' : 'output', at: Date.now() };
  }

  #warnNotReady(): void {
    const { spec, warn } = this.#options;
    this.whyNotReady =
      this.#readyLine?.describeMiss() ??
      `nothing accepts connections on --ready-port ${spec.readyPort}`;
    warn(`not ready after ${formatDuration(WARN_NOT_READY_AFTER_MS)}: ${this.whyNotReady}`);
  }

  async #whenAtRest(): Promise<Booted> {
    const { run, log } = this.#options;
    const rest = new CpuRest(run.startedAt);
    while (Date.now() - run.startedAt < GUESS_TIMEOUT_MS) {
      await sleep(LOOK_EVERY_MS, undefined, { ref: false });
      if (this.isCancelled) break;
      const processes = await run.activity();
      log?.refresh();
      if (typeof log?.bootReport === 'number') return { by: 'probe', at: log.bootReport };
      const at = rest.look(processes, log?.lastLoadAt);
      if (at !== undefined && !this.willReport) return { by: 'guess', at };
    }
    return { by: 'guess', at: undefined };
  }
}
