import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Emit, EventOf, SpareStatus } from '../events.ts';
import { ProbeLog, PYTHON_AGENT } from '../probe/log.ts';
import type { ProbedRun } from '../probe/probed-run.ts';
import type { Follow, Message } from '../probe/protocol.ts';
import type { System } from '../process/system.ts';
import type { Change } from '../watch/files.ts';
import { differenceOf, obstacleIn, type RunSettings } from './settings.ts';
import { Spare } from './spare.ts';

/**
 * With few cores, the next spare would slow the boot of the run that has just started. A lower
 * priority is no answer, since only root could raise it again at the release.
 */
export const NEXT_SPARE_DELAY_MS = availableParallelism() < 4 ? 200 : 0;

/** The message is printed after the name of the flag that has asked for the spare. */
export type Advice = Pick<EventOf<'warning'>, 'code' | 'message'>;

/** How a run has started, as its `started` event tells it. */
export type Origin = Pick<
  EventOf<'started'>,
  'warm' | 'halfWarm' | 'prebooted' | 'whyCold' | 'whyNotPrebooted'
>;

/** What is fixed about a kind of spare. */
export interface Kind {
  flag: string;
  runtimes: 'Python' | 'Python or Node';
  /** The reports that it learns from. The flag turns them on. */
  follows: Follow;
  /** The first order that its agent gets. */
  loads: 'libraries' | 'project';
  /** The warning that there will be no spare. The reason is added to the message. */
  noSpare: Advice;
}

/** A run that has just started. `from` is the slot whose spare it was, unless it is cold. */
export interface Started {
  probed: ProbedRun;
  settings: RunSettings;
  from: Slot | undefined;
  origin: Origin;
  /** Call this to have the run restarted, because it should have started cold. */
  onWrong(): void;
}

/**
 * The place for one spare of a worker. A spare is made by `make`. At a save, `prepare` and `check`
 * find out whether it fits, and it is then taken for its release, or discarded. A kind of spare
 * adds the three abstract methods.
 */
export abstract class Slot {
  /** This resolves when all the spares that have been discarded are gone. */
  whenClear = Promise.resolve();
  /** Why there is no spare. It is absent if none is expected, or if a warning has said why. */
  whyNone: string | undefined;
  protected abstract readonly kind: Kind;
  protected spare: Spare | undefined;
  readonly #system: System;
  readonly #emit: Emit;
  readonly #said = new Set<string | undefined>();
  /** The settings of the latest start, if the flag was on for it. */
  #settings: RunSettings | undefined;
  /** Why there can be no spare at all with those settings. */
  #obstacle: string | undefined;
  #mayMake = false;

  constructor(system: System, emit: Emit) {
    this.#system = system;
    this.#emit = emit;
  }

  /** Learns from a run, and calls `make` once that run has shown enough. */
  abstract follow(started: Started): void;
  /** Says why the spare cannot serve this save, as far as that is known without asking it. */
  protected abstract whyNotFor(spare: Spare, save: Change[], step?: string): string | undefined;
  /** The spare has failed before its release, and has been discarded. */
  protected abstract onFailure(spare: Spare, settings: RunSettings): void;

  /** What has been learnt from earlier runs may no longer be true. */
  protected forget(_settings: RunSettings): void {}

  /** Asks the spare to compare itself with the disk, and says why it differs, if it does. */
  protected ask(spare: Spare): Promise<string | undefined> {
    return spare.check();
  }

  get status(): SpareStatus | undefined {
    return this.spare?.run.pid ? { pid: this.spare.run.pid, warm: this.spare.isReady } : undefined;
  }

  /** Call this before each start. `save` is empty if it has another cause, such as `step`. */
  prepare(settings: RunSettings, save: Change[], step?: string): void {
    const [before, isOn] = [this.#settings, settings.follows.includes(this.kind.follows)];
    this.#settings = isOn ? settings : undefined;
    if (before?.key !== this.#settings?.key) {
      this.#obstacle = isOn ? obstacleIn(settings, this.#system.platform, this.kind) : undefined;
      this.forget(settings);
      this.discard(isOn && before ? differenceOf(before.launch, settings.launch) : undefined);
    }
    this.#mayMake = isOn && !this.#obstacle;
    if (this.#obstacle) this.giveUp(this.#obstacle);
    const why = this.spare && this.whyNotFor(this.spare, save, step);
    if (why) this.discard(why);
  }

  /** Resolves to whether the spare may be released. One that may not is discarded. */
  async check(): Promise<boolean> {
    const { spare } = this;
    const why = spare && (await this.ask(spare));
    if (!spare || spare !== this.spare) return false;
    if (!why) return true;
    // A check may have failed for an install, after which the libraries may behave otherwise.
    if (this.#settings && spare.isStale) this.forget(this.#settings);
    this.discard(why);
    return false;
  }

  /** Call this at each start. With `isChosen`, it hands the spare over for its release. */
  take(isChosen: boolean): Spare | undefined {
    const spare = isChosen ? this.spare : undefined;
    if (spare) this.spare = undefined;
    this.whyNone = this.#mayMake
      ? 'the run before had not booted, so there was no spare'
      : undefined;
    return spare;
  }

  /** Discards the spare, and makes none until the next start. */
  stop(): void {
    this.#mayMake = false;
    if (this.spare) this.discard('the worker was stopped');
  }

  /** Whether this slot's flag is on for those settings, and a spare is possible and wanted. */
  mayMake({ key }: RunSettings): boolean {
    return this.#mayMake && key === this.#settings?.key;
  }

  protected make(settings: RunSettings, orders: Message[]): void {
    // Without its agent a spare would not wait, and would be a second worker.
    const hasAgent = existsSync(`${PYTHON_AGENT}/sitecustomize.py`);
    const log = hasAgent && ProbeLog.create(settings.launch, settings.follows);
    if (!log) {
      return this.giveUp('the probe is missing, or no temporary folder is writable and has room');
    }
    const preboot = this.kind.loads === 'project' || undefined;
    const spare: Spare = new Spare({
      system: this.#system,
      settings,
      log,
      orders: [['load', this.kind.loads], ...orders],
      onReady: () => {
        if (spare !== this.spare || spare.isHalfWarm) return;
        this.#emit({ type: 'warm', pid: spare.run.pid ?? 0, preboot });
      },
      onEnd: () => {
        if (spare !== this.spare) return;
        this.discard('the spare had ended');
        if (!spare.isReady || spare.failures.length > 0) this.onFailure(spare, settings);
      },
    });
    this.spare = spare;
  }

  /** `why` is the reason that the next start gives for having no spare. */
  protected discard(why?: string): void {
    this.whenClear = Promise.all([this.whenClear, this.spare?.discard()]).then(() => {});
    this.spare = undefined;
    this.whyNone = why;
  }

  protected giveUp(reason: string): void {
    this.discard();
    this.say({ ...this.kind.noSpare, message: `${this.kind.noSpare.message}: ${reason}` });
  }

  /** Each piece of advice is given once, or once for each `topic`. */
  protected say(advice: Advice | undefined, topic = advice?.message): void {
    if (!advice || this.#said.has(topic)) return;
    this.#said.add(topic);
    const flag = this.#settings?.implied.includes(this.kind.follows) ? '--fast' : this.kind.flag;
    this.#emit({ type: 'warning', code: advice.code, message: `${flag}: ${advice.message}` });
  }
}
