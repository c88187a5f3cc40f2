import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { Run } from '../process/run.ts';
import { directSpawner, type Wiring, withChannel } from '../process/spawn.ts';
import type { System } from '../process/system.ts';
import type { Launch } from '../util/command.ts';
import type { ProbeLog } from './probe-log.ts';
import { SPARE_VARIABLE } from './protocol.ts';
import type { Orders } from './spare-plan.ts';

/** A spare has no job to finish, so it is killed at once. */
const DISCARD = { signal: 'SIGKILL', scope: 'tree', timeoutMs: 1000 } as const;
const PATIENCE_MS = 1000;

export interface SpareOptions {
  /** The worker's launch, with the probe in it. */
  launch: Launch;
  log: ProbeLog;
  wiring(onLine: (line: Buffer) => void): Wiring;
  orders: Orders;
}

/** How a spare's imports went. With anything but `warm`, the spare has ended. */
export type Outcome = { kind: 'warm' | 'unfit' | 'died' } | { kind: 'failed'; missing: string[]; excluded: string[] };

/** The next run, started early and held before its command begins. python/probe/_reworker_spare.py is the other end. */
export class Spare {
  readonly run: Run;
  readonly log: ProbeLog;
  readonly outcome: Promise<Outcome>;
  isWarm = false;
  readonly #takeKeyboard: (() => void) | undefined;
  #channel: Duplex | undefined;
  #onAnswer: (words: string[]) => void = () => {};
  #onLine: (line: Buffer) => void = () => {};

  constructor(system: System, { launch, log, wiring, orders }: SpareOptions) {
    this.log = log;
    const plain = wiring((line) => this.#onLine(line));
    this.#takeKeyboard = plain.holdBack?.();
    const wired = withChannel(plain, (channel) => this.#listen(channel));
    this.run = new Run(system, {
      launch: { ...launch, env: { ...launch.env, [SPARE_VARIABLE]: String(plain.stdio.length) } },
      spawner: directSpawner(wired, system.platform),
      stop: DISCARD,
      emit: () => {},
      scratch: log.folder,
    });
    this.run.child.catch(() => {});
    const lines = [orders.steps, orders.excluded, orders.loggers].map((words) => words.join(' '));
    this.outcome = this.#ask(lines.join('\n')).then(([kind, ...failures]) => {
      this.isWarm = kind === 'warm';
      if (kind !== 'failed') return { kind: kind === 'warm' || kind === 'unfit' ? kind : 'died' };
      const named = (how: string): string[] => failures.flatMap((each) => each.split(`${how}:`).slice(1));
      return { kind, missing: named('missing'), excluded: named('excluded') };
    });
  }

  /** The library that it has last begun to import. */
  get lastLibrary(): string | undefined {
    this.log.refresh();
    return [...this.log.boot.libraries.keys()].at(-1);
  }

  whyNotWarm(): string {
    if (!this.#channel?.writable && this.run.pid) return 'the spare had ended';
    return `the spare was still importing ${this.lastLibrary?.split('.')[0] ?? 'its libraries'}`;
  }

  /** Asks whether every file that the spare has read is still as it was. */
  async check(): Promise<'fresh' | 'silent' | { changed: string }> {
    const timer = setTimeout(() => this.#channel?.destroy(), PATIENCE_MS);
    const [answer, path] = await this.#ask('check');
    clearTimeout(timer);
    if (path) return { changed: Buffer.from(path, 'hex').toString() };
    return answer === 'fresh' ? answer : 'silent';
  }

  letGo(onLine: (line: Buffer) => void): void {
    this.#onLine = onLine;
    this.#takeKeyboard?.();
    this.log.beginBoot();
    this.#channel?.write('go\n', () => this.#channel?.destroy());
  }

  async discard(): Promise<void> {
    this.#channel?.destroy();
    await this.run.stop();
    this.log.close();
  }

  #listen(channel: Duplex): void {
    this.#channel = channel;
    createInterface({ input: channel })
      .on('error', () => {})
      .on('line', (line) => this.#onAnswer(line.split(' ')));
    channel.on('close', () => {
      this.isWarm = false;
      this.#onAnswer([]);
    });
  }

  /** Resolves to the words of the spare's answer, or to none if it has ended. */
  #ask(text: string): Promise<string[]> {
    return new Promise((resolve) => {
      this.#onAnswer = resolve;
      if (this.#channel?.writable) this.#channel.write(`${text}\n`, () => {});
      else resolve([]);
    });
  }
}
