import { constants, statfsSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Change } from '../watch/files.ts';

const LATEST_WRITE_MS = 30_000;
/** Nobody saves this soon after a start, time after time, and a worker cannot be paused sooner. */
const INSTANT_MS = 30;
/** File times come from a clock that ticks coarsely. */
const TICK_MS = 12;
const PASSES_NEEDED = 2;
/** ext4, XFS, Btrfs, F2FS and overlayfs charge a write to the process that made it. */
const ACCOUNTED_FILESYSTEMS = new Set([0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x794c7630]);

export interface Suspect {
  startedAt: number;
  suspend(): () => void;
  bytesWritten(): number | undefined;
}

interface Round {
  run: Suspect;
  causes: Set<string>;
  /** When each file was first written during the run. */
  writes: Map<string, number>;
  hasAlibi: boolean;
  isTrial: boolean;
  endedAt?: number;
  pause?: { from: number; to: number };
}

interface Streak {
  files: Set<string>;
  /** How long after each start the first write came. */
  offsets: number[];
  passes: number;
  trialAfter: number;
}

/**
 * Notices a worker that restarts itself through a file it writes. No system tells who wrote a file, and rhythm alone
 * would also fit a quick typist, so it takes all of this:
 * - the file changed at much the same time after every start, beginning with a start that it did not cause;
 * - where the kernel counts it, the worker did write to disk;
 * - in two trials, pausing the worker just before that time held the write back until the pause ended.
 */
export class SelfRestartGuard {
  readonly #onConviction: (files: string[]) => void;
  readonly #muted = new Set<string>();
  #round: Round | undefined;
  #streak: Streak | undefined;
  #endTrial = (): void => {};

  constructor(onConviction: (files: string[]) => void) {
    this.#onConviction = onConviction;
  }

  /** Whether the change should count. */
  admits(change: Change): boolean {
    const file = keyOf(change);
    if (this.#muted.has(file)) return false;
    const round = this.#round;
    if (!round || round.writes.has(file) || change.at < round.run.startedAt - TICK_MS) return true;
    const isSuspected = this.#streak?.files.has(file) ?? false;
    if (round.writes.size === 0 && (isSuspected || !round.causes.has(file)) && isAccounted(change.path)) {
      round.hasAlibi = isSuspected && round.run.bytesWritten() === 0;
      // A write to a page that is still dirty is not counted again.
      void flush(change.path);
    }
    round.writes.set(file, change.at);
    return true;
  }

  started(run: Suspect, causes: Change[]): void {
    const last = this.#round;
    if (last) this.#judge(last);
    const round: Round = {
      run,
      causes: new Set(causes.map(keyOf)),
      writes: new Map(),
      hasAlibi: false,
      isTrial: false,
    };
    this.#round = round;
    const streak = this.#streak;
    if (streak && !last?.hasAlibi && streak.offsets.length >= streak.trialAfter && isRegular(streak.offsets)) {
      this.#holdTrial(round, recent(streak.offsets));
    }
  }

  /** The run is about to be stopped, or has exited. */
  ending(run: Suspect, hasExited: boolean): void {
    if (this.#round?.run !== run) return;
    this.#endTrial();
    if (hasExited) this.#round.endedAt = Date.now();
  }

  #holdTrial(round: Round, { least, most }: Range): void {
    round.isTrial = true;
    if (most < INSTANT_MS) return;
    let timer = setTimeout(
      () => {
        const resume = round.run.suspend();
        const pause = { from: Date.now(), to: Infinity };
        round.pause = pause;
        this.#endTrial = () => {
          clearTimeout(timer);
          this.#endTrial = () => {};
          pause.to = Date.now();
          resume();
        };
        timer = setTimeout(this.#endTrial, Math.max(400, most * 0.75));
      },
      Math.max(0, round.run.startedAt + least * 0.75 - 10 - Date.now()),
    );
    this.#endTrial = () => clearTimeout(timer);
  }

  #judge(round: Round): void {
    const { startedAt } = round.run;
    const latest = Math.min(round.endedAt ?? Infinity, (round.pause?.to ?? startedAt) + LATEST_WRITE_MS);
    const written = [...round.writes].filter(([, at]) => at <= latest);
    let own = written.filter(([file]) => this.#streak?.files.has(file));
    if (own.length === 0) {
      own = written.filter(([file]) => !round.causes.has(file));
      this.#streak = own.length > 0 ? { files: new Set(), offsets: [], passes: 0, trialAfter: 2 } : undefined;
    }
    const streak = this.#streak;
    if (!streak) return;
    streak.files = new Set(own.map(([file]) => file));
    const at = own.reduce((first, [, at]) => Math.min(first, at), Infinity);
    const outcome = round.isTrial && streak.offsets.length > 0 ? outcomeOf(round, at, recent(streak.offsets)) : 'void';
    if (outcome === 'void' || !round.pause) streak.offsets = [...streak.offsets, Math.max(0, at - startedAt)];
    if (outcome === 'failed') Object.assign(streak, { passes: 0, trialAfter: 2 * streak.offsets.length + 2 });
    if (outcome !== 'passed' || round.hasAlibi || ++streak.passes < PASSES_NEEDED) return;
    for (const file of streak.files) this.#muted.add(file);
    this.#streak = undefined;
    this.#onConviction([...streak.files]);
  }
}

interface Range {
  least: number;
  most: number;
}

function outcomeOf({ run, pause }: Round, at: number, { most }: Range): 'passed' | 'failed' | 'void' {
  if (!pause || at <= pause.from) return at - run.startedAt < INSTANT_MS ? 'passed' : 'void';
  const activeMs = at - run.startedAt - (pause.to - pause.from);
  return at >= pause.to - TICK_MS && activeMs <= most * 1.5 + 100 ? 'passed' : 'failed';
}

/** The first start is left out: it is often the slow one. */
function recent(offsets: number[]): Range {
  const last = offsets.slice(1).slice(-3);
  return { least: Math.min(...last), most: Math.max(...last) };
}

function isRegular(offsets: number[]): boolean {
  const { least, most } = recent(offsets);
  const first = offsets[0] ?? 0;
  return most <= least * 1.5 + 100 && first <= most * 3 + 500 && first >= least / 3 - 100;
}

/** New files that differ only by a counter, a time or an id count as one. */
function keyOf({ path, before }: Change): string {
  return before === undefined ? join(dirname(path), basename(path).replace(/[\da-f-]{8,}|\d+/g, '*')) : path;
}

function isAccounted(path: string): boolean {
  try {
    return process.platform === 'linux' && ACCOUNTED_FILESYSTEMS.has(statfsSync(path).type >>> 0);
  } catch {
    return false;
  }
}

async function flush(path: string): Promise<void> {
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch(() => undefined);
  await file?.datasync().catch(() => {});
  await file?.close();
}
