import type { FSWatcher } from 'chokidar';
import { foldersUpFrom, isInside } from '../../util/paths.ts';
import { hintAll, type Listeners, loadChokidar } from './chokidar-instance.ts';
import type { Listener, Source } from './source.ts';

interface RecursiveWatch {
  watcher?: FSWatcher;
  isReady: boolean;
}

/**
 * The default source on macOS and Windows. It opens one recursive watch for each outermost watched
 * folder, which also covers the subfolders that appear later.
 */
export class RecursiveSource implements Source {
  readonly name = 'chokidar';
  readonly #listeners: Listeners = new Map();
  readonly #watches = new Map<string, RecursiveWatch>();
  readonly #uncovered = new Set<string>();
  readonly #onOpenOrClose: () => void;

  /** `onOpenOrClose` is called whenever a watch has opened or closed. */
  constructor(onOpenOrClose: () => void) {
    this.#onOpenOrClose = onOpenOrClose;
  }

  watch(folder: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(folder) ?? new Set();
    this.#listeners.set(folder, listeners.add(listener));
    if (!this.#isCovered(folder)) this.#uncovered.add(folder);
    return () => {
      listeners.delete(listener);
      if (listeners.size > 0) return;
      this.#listeners.delete(folder);
      this.#uncovered.delete(folder);
      this.#close(folder);
    };
  }

  /** Opens any watches that are missing. Resolves when they are ready to deliver events. */
  start(): Promise<void> | undefined {
    const opening: Promise<void>[] = [];
    for (const folder of [...this.#uncovered].sort((a, b) => a.length - b.length)) {
      if (!this.#isCovered(folder)) opening.push(this.#open(folder));
    }
    this.#uncovered.clear();
    return opening.length > 0 ? Promise.all(opening).then(() => {}) : undefined;
  }

  /** Sends a hint for every folder, as long as any watch is missing or not ready. */
  sweep(): void {
    if (this.#uncovered.size > 0 || [...this.#watches.values()].some(({ isReady }) => !isReady))
      hintAll(this.#listeners);
  }

  #isCovered(folder: string): boolean {
    return foldersUpFrom(folder).some((each) => this.#watches.has(each));
  }

  async #open(folder: string): Promise<void> {
    for (const inner of this.#watches.keys()) if (isInside(folder, inner)) this.#close(inner);
    const watch: RecursiveWatch = { isReady: false };
    this.#watches.set(folder, watch);
    const open = await loadChokidar();
    if (this.#watches.get(folder) !== watch) return;
    const { watcher, ready } = open([folder], (path) => path === folder, this.#listeners);
    watch.watcher = watcher;
    await ready;
    watch.isReady = true;
    this.#onOpenOrClose();
  }

  #close(folder: string): void {
    const watch = this.#watches.get(folder);
    if (!watch) return;
    this.#watches.delete(folder);
    void watch.watcher?.close().then(this.#onOpenOrClose);
    for (const inner of this.#listeners.keys())
      if (isInside(folder, inner)) this.#uncovered.add(inner);
  }
}
