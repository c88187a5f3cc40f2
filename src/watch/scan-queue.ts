import type { Folder } from './folder.ts';
import type { Snapshot } from './snapshot.ts';
import type { HintKind } from './sources/source.ts';

/**
 * File calls are synchronous, because that is several times faster. The work is cut into slices of
 * this length, so that reworker still answers signals promptly.
 */
const SLICE_MS = 5;
/** Of several hints for one entry, the queue keeps the one with the highest number. */
const HINT_PRIORITY: Record<HintKind, number> = { check: 0, change: 1, rename: 2 };

export interface ScanQueueHooks {
  snapshot(): Snapshot;
  afterSlice(state: { isAllListed: boolean; isIdle: boolean }): void;
}

/**
 * Queues the snapshot's work by urgency: first what the hints point at, then the folders that have
 * never been listed, and then the files that have never been read.
 */
export class ScanQueue {
  readonly #hooks: ScanQueueHooks;
  readonly #hints = new Map<Folder, Map<string, HintKind>>();
  readonly #toListAgain = new Set<Folder>();
  readonly #toListFirst = new Set<Folder>();
  readonly #unread = new Set<Folder>();
  #reading: Generator<void> | undefined;
  #waiters: (() => void)[] = [];
  #nextSlice: NodeJS.Immediate | undefined;
  #isClosed = false;

  constructor(hooks: ScanQueueHooks) {
    this.#hooks = hooks;
  }

  look(folder: Folder, name: string, kind: HintKind): void {
    const names = this.#hints.get(folder) ?? new Map<string, HintKind>();
    if (HINT_PRIORITY[kind] >= HINT_PRIORITY[names.get(name) ?? 'check']) names.set(name, kind);
    this.#hints.set(folder, names);
    this.wake();
  }

  list(folder: Folder): void {
    (folder.ruleSets || folder.isNew ? this.#toListAgain : this.#toListFirst).add(folder);
    this.wake();
  }

  read(folder: Folder): void {
    this.#unread.add(folder);
    this.wake();
  }

  /** Resolves when every hint has been followed. It does not wait for the first scan to finish. */
  whenLooked(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    this.wake();
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  wake(): void {
    if (!this.#isClosed) this.#nextSlice ??= setImmediate(() => this.#work());
  }

  close(): void {
    this.#isClosed = true;
    clearImmediate(this.#nextSlice);
    for (const resolve of this.#waiters.splice(0)) resolve();
  }

  #work(): void {
    this.#nextSlice = undefined;
    const snapshot = this.#hooks.snapshot();
    // Each kind of work has a slice of its own, so that endless events cannot starve the scan.
    runSlice(this.#followHints(snapshot));
    const areHintsFollowed =
      runSlice(drain(this.#toListAgain, (folder) => snapshot.list(folder))) &&
      this.#hints.size === 0;
    const isAllListed =
      runSlice(drain(this.#toListFirst, (folder) => snapshot.list(folder))) &&
      this.#toListAgain.size === 0;
    const isRead = this.#toListFirst.size === 0 && runSlice(this.#readFiles(snapshot));
    const isIdle = areHintsFollowed && isAllListed && isRead;
    if (areHintsFollowed) for (const resolve of this.#waiters.splice(0)) resolve();
    if (!isIdle) this.wake();
    this.#hooks.afterSlice({ isAllListed, isIdle });
  }

  *#followHints(snapshot: Snapshot): Generator<void> {
    for (const [folder, names] of this.#hints) {
      for (const [name, kind] of names) {
        names.delete(name);
        yield snapshot.look(folder, name, kind);
      }
      this.#hints.delete(folder);
    }
  }

  *#readFiles(snapshot: Snapshot): Generator<void> {
    for (const folder of this.#unread) {
      this.#reading ??= snapshot.files.readAll(folder);
      while (!this.#reading.next().done) yield;
      this.#reading = undefined;
      this.#unread.delete(folder);
      yield;
    }
  }
}

function* drain(folders: Set<Folder>, visit: (folder: Folder) => void): Generator<void> {
  for (const folder of folders) {
    folders.delete(folder);
    yield visit(folder);
  }
}

/** Runs the work for at most one slice, and returns whether it has finished. */
function runSlice(work: Generator<void>): boolean {
  const until = performance.now() + SLICE_MS;
  while (!work.next().done) if (performance.now() > until) return false;
  return true;
}
