import { dirname } from 'node:path';
import type { FSWatcher } from 'chokidar';
import { failAll, hintAll, type Listeners, loadChokidar } from './chokidar-instance.ts';
import type { Listener, Source } from './source.ts';

interface Group {
  folders: Listeners;
  watcher?: FSWatcher;
}

/**
 * The default source on Linux, where each folder needs its own watch. A chokidar instance reports
 * `ready` only once, so each group of folders that are found together gets its own instance, and is
 * compared with the disk again when that is ready. chokidar is told to ignore files, because the
 * snapshot keeps track of those.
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
      // chokidar's instances share one handle for each path. The old handle must be closed before
      // the path is watched again, or the new instance would reuse it.
      group.watcher?.unwatch(folder);
      if (group.folders.size === 0) void group.watcher?.close();
    };
  }

  /**
   * Starts watching the folders that were added since the last call, if there are any. Resolves
   * when chokidar is ready to deliver their events.
   */
  start(): Promise<void> | undefined {
    const group = this.#waiting;
    if (group.folders.size === 0) return undefined;
    this.#waiting = { folders: new Map() };
    this.#opening.add(group);
    return this.#open(group).finally(() => this.#opening.delete(group));
  }

  /** Sends a hint for each folder whose events chokidar does not deliver yet. */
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
