import { basename } from 'node:path';
import type { Duplex } from 'node:stream';
import type { Tap } from '../output/run-reader.ts';
import { type ProbeLog, removeTemporary } from '../probe/log.ts';
import { unseenIn } from '../probe/programs.ts';
import { decoder, encode, libraryName, type Message, SPARE_VARIABLE } from '../probe/protocol.ts';
import { Run } from '../process/run.ts';
import { directSpawner, type Wiring, withChannel } from '../process/spawn.ts';
import type { System } from '../process/system.ts';
import { displayPath } from '../util/paths.ts';
import type { RunSettings } from './settings.ts';

/** A spare has no job to finish, so it is killed at once. */
const DISCARD = { signal: 'SIGKILL', scope: 'tree', timeoutMs: 1000 } as const;
/** A spare that is booting cannot hear a question while it collects garbage. */
const HEAR_TIMEOUT_MS = 2000;
const ANSWER_TIMEOUT_MS = 5000;

export interface SpareOptions {
  system: System;
  settings: RunSettings;
  log: ProbeLog;
  orders: Message[];
  onReady(): void;
  /** The spare has ended, or has done something for which it must be discarded. */
  onEnd(): void;
}

/**
 * The next run, started early and kept waiting. At the other end of its channel is
 * agent/channel.ts or python/probe/_reworker_channel.py.
 */
export class Spare {
  readonly run: Run;
  readonly log: ProbeLog;
  /** The messages `refused`, `missing` and `raised`, which say what has gone wrong in it. */
  readonly failures: Message[] = [];
  /** Set once it has loaded all that it will, to how long that has taken. */
  readyAfterMs: number | undefined;
  /** Whether a start has needed it before it had imported all its libraries. */
  isHalfWarm = false;
  /** Whether it has answered a check by naming a file that has changed under it. */
  isStale = false;
  /** The library that a warm spare has last begun to import. */
  importing: string | undefined;
  readonly #options: SpareOptions;
  readonly #wiring: Wiring;
  readonly #takeKeyboard: (() => void) | undefined;
  readonly #temporaries: string[] = [];
  #channel: Duplex | undefined;
  #lastCheck = Promise.resolve<string | undefined>(undefined);
  #onAnswer: (answer: Message) => void = () => {};
  #tap: Tap = () => {};

  constructor(options: SpareOptions) {
    const { system, settings, log } = options;
    const launch = log.probedLaunch;
    const wiring = settings.wiring((chunk, stream) => this.#tap(chunk, stream));
    this.#options = options;
    this.log = log;
    this.#wiring = wiring;
    this.#takeKeyboard = wiring.withoutKeyboard?.();
    this.run = new Run(system, {
      launch: { ...launch, env: { ...launch.env, [SPARE_VARIABLE]: String(wiring.stdio.length) } },
      spawner: directSpawner(
        withChannel(wiring, (channel) => this.#connect(channel)),
        system.platform,
      ),
      stop: DISCARD,
      emit: () => {},
      scratch: log.folder,
    });
    this.run.child.catch(options.onEnd);
  }

  get isReady(): boolean {
    return this.readyAfterMs !== undefined;
  }

  /** Says why the spare differs from a cold start, if it does. It may first apply the save. */
  check(hearTimeoutMs = HEAR_TIMEOUT_MS): Promise<string | undefined> {
    // A start may be cancelled and begun again, but a spare takes one question at a time.
    this.#lastCheck = this.#lastCheck.then(() => this.#ask(hearTimeoutMs));
    return this.#lastCheck;
  }

  /** Names the library that it has last begun to import, as a user would. */
  get lastLibrary(): string | undefined {
    const { importing } = this;
    return importing?.startsWith('file:') ? libraryName(importing) : importing?.replace(/\..*/, '');
  }

  release(tap: Tap): void {
    this.#tap = tap;
    this.#wiring.beginRun?.();
    this.#takeKeyboard?.();
    this.#channel?.write(encode('release'), () => this.#channel?.destroy());
  }

  async discard(): Promise<void> {
    await this.run.stop();
    this.#channel?.destroy();
    this.log.close();
    for (const path of this.#temporaries) removeTemporary(path);
  }

  async #ask(hearTimeoutMs: number): Promise<string | undefined> {
    const [kind, detail = '', why] = await new Promise<Message>((resolve) => {
      let timer = setTimeout(resolve, this.#channel?.writable ? hearTimeoutMs : 0, []);
      this.#onAnswer = (answer) => {
        clearTimeout(timer);
        if (answer[0] === 'heard') timer = setTimeout(resolve, ANSWER_TIMEOUT_MS, []);
        else resolve(answer);
      };
      this.#channel?.write(encode('check'), () => {});
    });
    this.isStale = kind === 'stale';
    if (this.isStale) return `${displayPath(this.log.probedLaunch.cwd, detail)} ${why}`;
    if (kind !== 'fresh') {
      const library = this.isReady ? undefined : this.lastLibrary;
      return library ? `the spare was still importing ${library}` : 'the spare did not answer';
    }
    // No save reaches a child of the spare. Only a launcher such as tsx may stand beside it, and
    // esbuild, to which tsx sends the text of each file.
    const others = (await this.run.activity()).length > 1 ? this.run.inspect() : [];
    const child = others.find(
      ({ pid, program: { launcher, name } }) =>
        pid !== Number(detail) && pid !== this.run.pid && !launcher && name !== 'esbuild',
    );
    return child && `the spare has left ${basename(child.argv[0] ?? 'a program')} running`;
  }

  #connect(channel: Duplex): void {
    const decode = decoder();
    this.#channel = channel;
    channel.write(this.#options.orders.map((order) => encode(...order)).join(''));
    channel.on('data', (bytes: Buffer) => {
      for (const message of decode(bytes)) this.#hear(message);
    });
    channel.on('close', () => {
      this.#options.onEnd();
      this.#onAnswer([]);
    });
  }

  #hear(message: Message): void {
    const [kind = '', detail = '', ...argv] = message;
    const program = kind === 'starts' && unseenIn(argv, false, this.log.probedLaunch);
    if (program) {
      this.failures.push(['refused', `it runs ${program}, which may read any file`, detail]);
      this.#options.onEnd();
    } else if (kind === 'ready') {
      this.readyAfterMs = Date.now() - this.run.startedAt;
      this.#options.onReady();
    } else if (kind === 'importing') this.importing = detail;
    else if (kind === 'temporary') this.#temporaries.push(detail);
    else if (/^(refused|missing|raised)$/.test(kind)) this.failures.push(message);
    else if (kind !== 'starts') this.#onAnswer(message);
  }
}
