import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { until } from '../test/support/inbox.ts';
import { childrenOf, processesIn, stateOf } from '../test/support/processes.ts';
import type { Reworker } from '../test/support/reworker.ts';
import { median } from './results.ts';

const RSS_SLACK_MIB = 12;

/** Numbers from 0 up to 1 that depend on the seed alone. */
export function randomFrom(seed: number): () => number {
  let state = seed >>> 0;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}

/** What must hold of reworker's own process through a soak, whatever it supervises. */
export class Vitals {
  readonly #reworker: Reworker;
  readonly #samples: { rssMiB: number; descriptors: number }[] = [];

  constructor(reworker: Reworker) {
    this.#reworker = reworker;
  }

  async sample(): Promise<void> {
    const { pid } = this.#reworker;
    await until('zombies to be reaped', () =>
      childrenOf(pid).every((child: number) => stateOf(child) !== 'Z'),
    );
    const rssMiB =
      Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
    this.#samples.push({ rssMiB, descriptors: readdirSync(`/proc/${pid}/fd`).length });
  }

  /** Stops reworker, checks what it leaves, and returns the medians of each quarter of the soak. */
  async finish(
    folder: string,
  ): Promise<{ starts: number; rssMiB: number[]; descriptors: number[] }> {
    await this.#reworker.stop();
    assert.deepEqual(processesIn(folder), [], 'orphans');
    const lives = this.#reworker.events.all.filter(
      ({ type }) => type === 'started' || type === 'stopped',
    );
    assert.ok(
      lives.every(({ type }, index) => type === (index % 2 ? 'stopped' : 'started')),
      'two runs overlapped',
    );
    // The script's saves may be regular enough for the loop guard to hold one back.
    const warnings = this.#reworker.seen('warning').filter(({ code }) => code !== 'restart-loop');
    assert.deepEqual([...warnings, ...this.#reworker.seen('failure')], []);

    const quarter = this.#samples.length / 4;
    const quarters = (key: 'rssMiB' | 'descriptors'): number[] =>
      [0, 1, 2, 3].map((part) =>
        Math.round(
          median(
            this.#samples.slice(part * quarter, (part + 1) * quarter).map((each) => each[key]),
          ),
        ),
      );
    const [rssMiB, descriptors] = [quarters('rssMiB'), quarters('descriptors')];
    // The first quarter is left out: the heap grows to its working size in it.
    const growth = ([, second = 0, , last = 0]: number[]): number => last - second;
    assert.ok(growth(rssMiB) <= RSS_SLACK_MIB, `memory grew: ${rssMiB}`);
    assert.ok(growth(descriptors) <= 1, `descriptors grew: ${descriptors}`);
    return { starts: lives.length / 2, rssMiB, descriptors };
  }
}

/** Starts that many processes that only spin. Returns the function that ends them. */
export function occupyCores(count: number): () => void {
  const spinners = Array.from({ length: count }, () =>
    spawn('sh', ['-c', 'while :; do :; done'], { stdio: 'ignore' }),
  );
  return () => {
    for (const spinner of spinners) spinner.kill('SIGKILL');
  };
}
