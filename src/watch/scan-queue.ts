import type { Folder } from './folder.ts';
import type { Snapshot } from './snapshot.ts';
import type { HintKind } from './sources/source.ts';

/** File calls are synchronous, which is several times faster, so work is cut into slices that keep signals prompt. */
const SLICE_MS = 5;
const STRENGTH: Record<HintKind, number> = { check: 0, change: 1, rename: 2 };

export interface ScanQueueHooks {
  snapshot(): Snapshot;
  afterSlice(state: { isAllListed: boolean; isIdle: boolean }): void;
}

/** The snapshot's pending work, by urgency: what events point at, then first listings, then first reads. */
export class ScanQueue {
  readonly #hooks: ScanQueueHooks;
  readonly #entries = new Map<Folder, Map<string, HintKind>>();
  readonly #toListAgain = new Set<Folder>();
  readonly #toListFirst = new Set<Folder>();
  readonly #unread = new Set<Folder>();
  #reading: Generator<void> | undefined;
  #waiters: (() => void)[] = [];
  #next: NodeJS.Immediate | undefined;
  #isClosed = false;

  constructor(hooks: ScanQueueHooks) {
    this.#hooks = hooks;
  }

  look(folder: Folder, name: string, kind: HintKind): void {
    const names = this.#entries.get(folder) ?? new Map<string, HintKind>();
    if (STRENGTH[kind] >= STRENGTH[names.get(name) ?? 'check']) names.set(name, kind);
    this.#entries.set(folder, names);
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

  /** Resolves when no hint is left to follow. It does not wait for the first scan. */
  whenLooked(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    this.wake();
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  wake(): void {
    if (!this.#isClosed) this.#next ??= setImmediate(() => this.#work());
  }

  close(): void {
    this.#isClosed = true;
    clearImmediate(this.#next);
    for (const resolve of this.#waiters.splice(0)) resolve();
  }

  #work(): void {
    this.#next = undefined;
    const snapshot = this.#hooks.snapshot();
    // Each kind of work has a slice of its own, so that endless events cannot starve the scan.
    runSlice(this.#looks(snapshot));
    const isLooked =
      runSlice(drain(this.#toListAgain, (folder) => snapshot.list(folder))) &&
      this.#entries.size === 0;
    const isAllListed =
      runSlice(drain(this.#toListFirst, (folder) => snapshot.list(folder))) &&
      this.#toListAgain.size === 0;
    const isRead = this.#toListFirst.size === 0 && runSlice(this.#reads(snapshot));
    const isIdle = isLooked && isAllListed && isRead;
    if (isLooked) for (const resolve of this.#waiters.splice(0)) resolve();
    if (!isIdle) this.wake();
    this.#hooks.afterSlice({ isAllListed, isIdle });
  }

  *#looks(snapshot: Snapshot): Generator<void> {
    for (const [folder, names] of this.#entries) {
      for (const [name, kind] of names) {
        names.delete(name);
        yield snapshot.look(folder, name, kind);
      }
      this.#entries.delete(folder);
    }
  }

  *#reads(snapshot: Snapshot): Generator<void> {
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

/** Whether the work was finished within the slice. */
function runSlice(steps: Generator<void>): boolean {
  const until = performance.now() + SLICE_MS;
  while (!steps.next().done) if (performance.now() > until) return false;
  return true;
}
