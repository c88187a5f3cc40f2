import { constants, statfsSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Change } from '../watch/files.ts';
import { type Suspect, TICK_MS, Trial, type Window } from './trial.ts';

const LATEST_WRITE_MS = 60_000;
const PASSES_NEEDED = 2;
/** ext4, XFS, Btrfs, F2FS and overlayfs charge a write to the process that made it. */
const ACCOUNTED_FILESYSTEMS = new Set([0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x794c7630]);

/** One run, and what changed during it. */
interface Round {
  run: Suspect;
  causes: Set<string>;
  /** When each file was first written. */
  writes: Map<string, number>;
  trial: Trial | undefined;
  /** Whether the kernel counts writes to the file that changed first. */
  isAccounted?: boolean;
  /** What the run had written when it was stopped, where that is known. */
  bytes?: number;
  exitedAt?: number;
  goneAt?: number;
}

/** Runs in a row during which the same files changed. */
interface Streak {
  files: Set<string>;
  /** How long after each start the first write came. */
  offsets: number[];
  passes: number;
  trialAfter: number;
}

/**
 * Notices a worker that restarts itself through a file it writes. No system tells who wrote a file, and rhythm alone
 * would also fit a quick typist. So the file has to change at much the same time after every start, beginning with a
 * start that it did not cause, and then the worker has to be caught at it in two trials.
 */
export class SelfRestartGuard {
  readonly #onConviction: (files: string[]) => void;
  readonly #muted = new Set<string>();
  #round: Round | undefined;
  #streak: Streak | undefined;

  constructor(onConviction: (files: string[]) => void) {
    this.#onConviction = onConviction;
  }

  /** Whether the change should count. */
  admits(change: Change): boolean {
    const file = keyOf(change);
    if (this.#muted.has(file)) return false;
    const round = this.#round;
    // What changes while the worker is gone is not the worker's doing.
    if (change.at > (round?.goneAt ?? Infinity)) round?.writes.set(file, Infinity);
    if (!round || round.writes.has(file) || change.at < round.run.startedAt - TICK_MS) return true;
    if (round.writes.size === 0 && (this.#streak?.files.has(file) || !round.causes.has(file))) {
      round.isAccounted = isAccounted(change.path);
      // A write to a page that is still dirty is not counted again.
      if (round.isAccounted) void flush(change.path);
    }
    round.writes.set(file, change.at);
    return true;
  }

  /** A start has to wait for this. */
  async whenReady(): Promise<void> {
    const round = this.#round;
    await round?.trial?.holdNextStart([...round.writes.values()].reduce((first, at) => Math.min(first, at), Infinity));
  }

  started(run: Suspect, causes: Change[]): void {
    const last = this.#round;
    if (last) this.#judge(last);
    const { offsets = [], trialAfter = Infinity } = this.#streak ?? {};
    const isSuspected = last?.bytes !== 0 && offsets.length >= trialAfter && isRegular(offsets);
    const trial = isSuspected ? new Trial(run, recent(offsets)) : undefined;
    this.#round = { run, causes: new Set(causes.map(keyOf)), writes: new Map(), trial };
  }

  /** The run is about to be stopped, or has exited. */
  ending(run: Suspect, hasExited: boolean): void {
    const round = this.#round;
    if (round?.run !== run) return;
    round.trial?.end();
    if (hasExited) round.exitedAt = Date.now();
    else if (this.#streak && round.isAccounted) round.bytes = run.bytesWritten();
  }

  gone(run: Suspect): void {
    if (this.#round?.run === run) this.#round.goneAt = Date.now() + 1;
  }

  #judge({ run, causes, writes, trial, bytes, exitedAt = Infinity }: Round): void {
    const latest = Math.min(exitedAt, run.startedAt + LATEST_WRITE_MS);
    const written = [...writes].filter(([, at]) => at <= latest);
    let own = written.filter(([file]) => this.#streak?.files.has(file));
    const goesOn = own.length > 0;
    if (!goesOn) {
      own = written.filter(([file]) => !causes.has(file));
      this.#streak = own.length > 0 ? { files: new Set(), offsets: [], passes: 0, trialAfter: 2 } : undefined;
    }
    const streak = this.#streak;
    if (!streak) return;
    streak.files = new Set(own.map(([file]) => file));
    const writtenAt = own.reduce((first, [, at]) => Math.min(first, at), Infinity);
    const outcome = (goesOn && trial?.outcome(writtenAt, bytes)) || 'void';
    if (outcome === 'void') streak.offsets.push(Math.max(0, writtenAt - run.startedAt));
    if (outcome === 'failed') Object.assign(streak, { passes: 0, trialAfter: 2 * streak.offsets.length + 2 });
    if (outcome !== 'passed' || ++streak.passes < PASSES_NEEDED) return;
    for (const file of streak.files) this.#muted.add(file);
    this.#streak = undefined;
    this.#onConviction([...streak.files]);
  }
}

/** The first start is left out: it is often the slow one. */
function recent(offsets: number[]): Window {
  const last = offsets.slice(Math.max(1, offsets.length - 3));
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
