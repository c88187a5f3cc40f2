import { setTimeout as sleep } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import type { WorkerSpec } from '../config/plan.ts';
import type { EventOf } from '../events.ts';
import { acceptsConnections, LOOPBACK } from '../util/net.ts';

const PORT_RETRY_MS = 25;

/** Waits for one run to be ready: by its output, its port, or both if both are asked for. */
export class Readiness {
  readonly #spec: Pick<WorkerSpec, 'ready' | 'readyPort'>;
  readonly #matched: Promise<void>;
  #onMatch: (() => void) | undefined;
  #isCancelled = false;

  constructor(spec: Pick<WorkerSpec, 'ready' | 'readyPort'>) {
    this.#spec = spec;
    this.#matched = new Promise((resolve) => {
      if (spec.ready) this.#onMatch = resolve;
      else resolve();
    });
  }

  readonly onLine = (line: Buffer): void => {
    if (!this.#onMatch || !this.#spec.ready?.test(stripVTControlCharacters(line.toString()).replace(/\r$/, ''))) return;
    this.#onMatch();
    this.#onMatch = undefined;
  };

  /** Resolves to nothing if the run is stopped first. */
  async wait(): Promise<EventOf<'ready'>['by'] | undefined> {
    const { ready, readyPort: port } = this.#spec;
    await this.#matched;
    while (port && !this.#isCancelled) {
      const answers = await Promise.all([LOOPBACK, '::1'].map((host) => acceptsConnections({ host, port })));
      if (answers.includes(true)) break;
      await sleep(PORT_RETRY_MS);
    }
    if (this.#isCancelled) return undefined;
    return port ? 'port' : ready ? 'output' : 'spawn';
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#onMatch?.();
  }
}
