import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import type { Tap } from '../output/run-reader.ts';
import { ProbeLog } from '../probe/probe-log.ts';
import { type Holds, PYTHON_PROBE, SPARE_VARIABLE } from '../probe/protocol.ts';
import { Run } from '../process/run.ts';
import { directSpawner, withChannel } from '../process/spawn.ts';
import type { System } from '../process/system.ts';
import { displayPath } from '../util/paths.ts';
import type { RunSettings } from './run-settings.ts';

/** A spare has no job to finish, so it is killed at once. */
const DISCARD = { signal: 'SIGKILL', scope: 'tree', timeoutMs: 1000 } as const;
/** How long a spare may take to hear a question, and then to answer it. One that boots is deaf while it collects garbage. */
const PATIENCE_MS = { hear: 2000, answer: 5000 };

/** The first thing that a spare says by itself. With anything but `warm`, it has ended. */
export interface Outcome {
  kind: 'warm' | 'unfit' | 'failed' | 'raised' | 'died';
  words: string[];
}

export type Answer = { kind: 'fresh' } | { kind: 'stale' | 'silent'; why: string };

/** The next run, started early and held. python/probe/_reworker_channel.py and node/channel.ts are the other end. */
export class Spare {
  readonly run: Run;
  readonly log: ProbeLog;
  readonly holds: Holds;
  readonly outcome: Promise<Outcome>;
  isWarm = false;
  readonly #cwd: string;
  readonly #takeKeyboard: (() => void) | undefined;
  #channel: Duplex | undefined;
  #onOutcome: (outcome: Outcome) => void = () => {};
  #onAnswer: (words: string[]) => void = () => {};
  #tap: Tap = () => {};

  /** Each of the orders is a line of words. Returns nothing if the probe or a writable temporary folder is missing. */
  static start(
    system: System,
    settings: RunSettings,
    holds: Holds,
    orders: string[][],
  ): Spare | undefined {
    const log = existsSync(`${PYTHON_PROBE}/sitecustomize.py`)
      ? ProbeLog.create(settings)
      : undefined;
    const spare = log && new Spare(system, settings, holds, log);
    if (spare) spare.#tell([[holds], ...orders].map((words) => words.join(' ')).join('\n'));
    return spare;
  }

  private constructor(system: System, settings: RunSettings, holds: Holds, log: ProbeLog) {
    this.log = log;
    this.holds = holds;
    this.outcome = new Promise((resolve) => {
      this.#onOutcome = resolve;
    });
    const launch = log.probedLaunch;
    const plain = settings.wiring((chunk, stream) => this.#tap(chunk, stream));
    this.#cwd = launch.cwd;
    this.#takeKeyboard = plain.withoutKeyboard?.();
    const wired = withChannel(plain, (channel) => this.#listen(channel));
    this.run = new Run(system, {
      launch: { ...launch, env: { ...launch.env, [SPARE_VARIABLE]: String(plain.stdio.length) } },
      spawner: directSpawner(wired, system.platform),
      stop: DISCARD,
      emit: () => {},
      scratch: log.folder,
    });
    this.run.child.catch(() => this.#onOutcome({ kind: 'died', words: [] }));
  }

  get hasEnded(): boolean {
    return !this.#channel?.writable;
  }

  /** Asks whether it holds what a cold start would. One that has booted the project first applies the saves that it can. */
  check(): Promise<Answer> {
    return new Promise((resolve) => {
      const giveUpAfter = (ms: number): NodeJS.Timeout => setTimeout(() => this.#onAnswer([]), ms);
      let timer = giveUpAfter(PATIENCE_MS.hear);
      this.#onAnswer = ([kind, path = '', ...why]) => {
        clearTimeout(timer);
        if (kind === 'heard') timer = giveUpAfter(PATIENCE_MS.answer);
        else if (kind === 'fresh') resolve({ kind });
        else if (kind !== 'stale') resolve({ kind: 'silent', why: 'the spare did not answer' });
        else
          resolve({
            kind,
            why: [displayPath(this.#cwd, Buffer.from(path, 'hex').toString()), ...why].join(' '),
          });
      };
      if (this.hasEnded) this.#onAnswer([]);
      else this.#tell('check');
    });
  }

  letGo(tap: Tap): void {
    this.#tap = tap;
    this.#takeKeyboard?.();
    this.log.resume(this.holds === 'project');
    this.#channel?.write('go\n', () => this.#channel?.destroy());
  }

  async discard(): Promise<void> {
    this.#channel?.destroy();
    await this.run.stop();
    this.log.close();
  }

  #tell(text: string): void {
    this.#channel?.write(`${text}\n`, () => {});
  }

  #listen(channel: Duplex): void {
    this.#channel = channel;
    createInterface({ input: channel })
      .on('error', () => {})
      .on('line', (line) => {
        const [kind = '', ...words] = line.split(' ');
        if (/^(heard|fresh|stale)$/.test(kind)) return this.#onAnswer([kind, ...words]);
        this.isWarm = kind === 'warm';
        this.#onOutcome({ kind: kind as Outcome['kind'], words });
      });
    channel.on('close', () => {
      this.isWarm = false;
      this.#onOutcome({ kind: 'died', words: [] });
      this.#onAnswer([]);
    });
  }
}
