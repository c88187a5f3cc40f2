import { dirname } from 'node:path';
import type { FSWatcher } from 'chokidar';
import { failAll, hintAll, type Listeners, loadChokidar } from './chokidar-instance.ts';
import type { Listener, Source } from './source.ts';

interface Group {
  folders: Listeners;
  watcher?: FSWatcher;
}

/**
 * For Linux, where each folder needs a watch. chokidar says when it is ready only once, so the folders that turn up
 * together get an instance of their own, and are looked at again when it is. It is told to ignore files: the snapshot
 * keeps those.
 */
export class ChokidarSource implements Source {
  readonly name = 'chokidar';
  #waiting: Group = { folders: new Map() };
  readonly #opening = new Set<Group>();

  watch(folder: string, listener: Listener): () => void {
    const group = this.#waiting;
    const listeners = group.folders.get(folder) ?? new Set();
    group.folders.set(folder, listeners.add(listener));
    return () => {
      listeners.delete(listener);
      if (listeners.size > 0) return;
      group.folders.delete(folder);
      // Instances share handles by path, so a stale one must go before the path is watched again.
      group.watcher?.unwatch(folder);
      if (group.folders.size === 0) void group.watcher?.close();
    };
  }

  /** Starts watching the folders given since the last call, if there are any. Resolves when their events flow. */
  start(): Promise<void> | undefined {
    const group = this.#waiting;
    if (group.folders.size === 0) return undefined;
    this.#waiting = { folders: new Map() };
    this.#opening.add(group);
    return this.#open(group).finally(() => this.#opening.delete(group));
  }

  /** Hints at the folders whose events do not flow yet. */
  sweep(): void {
    for (const group of [this.#waiting, ...this.#opening]) hintAll(group.folders);
  }

  async #open(group: Group): Promise<void> {
    const { folders } = group;
    const open = await loadChokidar().catch((error: unknown) => failAll(folders, error));
    if (!open || folders.size === 0) return;
    const tops = [...folders.keys()].filter(
      (folder) => folder === dirname(folder) || !folders.has(dirname(folder)),
    );
    const { watcher, ready } = open(tops, (path) => folders.has(path), folders);
    group.watcher = watcher;
    await ready;
    hintAll(folders);
  }
}
