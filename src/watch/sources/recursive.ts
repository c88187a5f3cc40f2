import type { FSWatcher } from 'chokidar';
import { foldersUpFrom, isInside } from '../../util/paths.ts';
import { hintAll, type Listeners, loadChokidar } from './chokidar-instance.ts';
import type { Listener, Source } from './source.ts';

interface Root {
  watcher?: FSWatcher;
  isReady: boolean;
}

/** For macOS and Windows: one recursive watch for each root, which also serves the folders that appear later. */
export class RecursiveSource implements Source {
  readonly name = 'chokidar';
  readonly #listeners: Listeners = new Map();
  readonly #roots = new Map<string, Root>();
  readonly #uncovered = new Set<string>();
  readonly #onChurn: () => void;

  /** `onChurn` is called whenever a watch has opened or closed. */
  constructor(onChurn: () => void) {
    this.#onChurn = onChurn;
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

  /** Opens the watches that are missing, if any are. Resolves when their events flow. */
  start(): Promise<void> | undefined {
    const opening: Promise<void>[] = [];
    for (const folder of [...this.#uncovered].sort((a, b) => a.length - b.length)) {
      if (!this.#isCovered(folder)) opening.push(this.#open(folder));
    }
    this.#uncovered.clear();
    return opening.length > 0 ? Promise.all(opening).then(() => {}) : undefined;
  }

  /** Hints at every folder while some events do not flow yet. */
  sweep(): void {
    if (this.#uncovered.size > 0 || [...this.#roots.values()].some(({ isReady }) => !isReady))
      hintAll(this.#listeners);
  }

  #isCovered(folder: string): boolean {
    return foldersUpFrom(folder).some((each) => this.#roots.has(each));
  }

  async #open(folder: string): Promise<void> {
    for (const inner of this.#roots.keys()) if (isInside(folder, inner)) this.#close(inner);
    const root: Root = { isReady: false };
    this.#roots.set(folder, root);
    const open = await loadChokidar();
    if (this.#roots.get(folder) !== root) return;
    const { watcher, ready } = open([folder], (path) => path === folder, this.#listeners);
    root.watcher = watcher;
    await ready;
    root.isReady = true;
    this.#onChurn();
  }

  #close(folder: string): void {
    const root = this.#roots.get(folder);
    if (!root) return;
    this.#roots.delete(folder);
    void root.watcher?.close().then(this.#onChurn);
    for (const inner of this.#listeners.keys())
      if (isInside(folder, inner)) this.#uncovered.add(inner);
  }
}
