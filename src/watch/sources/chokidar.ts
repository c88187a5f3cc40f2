import { basename, dirname, join, normalize } from 'node:path';
import type { FSWatcher } from 'chokidar';
import type { HintKind, Listener, Source } from './source.ts';

interface Group {
  folders: Map<string, Set<Listener>>;
  watcher?: FSWatcher;
}

/**
 * chokidar says when it is ready only once, so the folders that turn up together get an instance of their own, and
 * are looked at again when it is. It is told to ignore files: the snapshot keeps those.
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
    for (const group of [this.#waiting, ...this.#opening]) for (const listener of listenersOf(group)) listener.hint();
  }

  async #open(group: Group): Promise<void> {
    const { folders } = group;
    const { watch } = await import('chokidar');
    if (folders.size === 0) return;

    const hint = (path: string, kind: HintKind): void => {
      for (const listener of folders.get(dirname(path)) ?? []) listener.hint(basename(path), kind);
    };
    const tops = [...folders.keys()].filter((folder) => folder === dirname(folder) || !folders.has(dirname(folder)));
    const watcher = withoutInterval(() =>
      watch(tops, {
        ignored: (path) => !folders.has(normalize(path)),
        ignoreInitial: true,
        followSymlinks: false,
        ignorePermissionErrors: true,
        atomic: false,
      }),
    );
    group.watcher = watcher;
    // Raw events come at once, and are neither throttled nor filtered by a comparison of stats.
    watcher.on('raw', (kind, name, details) => {
      const { watchedPath } = details as { watchedPath?: string };
      if (watchedPath && name) hint(join(watchedPath, name), kind === 'change' ? 'change' : 'rename');
      else for (const listener of listenersOf(group)) listener.hint();
    });
    watcher.on('unlinkDir', (path) => hint(path, 'rename'));
    watcher.on('error', (error) => {
      for (const listener of listenersOf(group)) listener.fail(error);
    });
    await new Promise<void>((resolve) => {
      // An instance that is closed early never gets ready.
      const timer = setInterval(() => watcher.closed && done(), 50);
      const done = (): void => {
        clearInterval(timer);
        resolve();
      };
      watcher.once('ready', done);
    });
    for (const listener of listenersOf(group)) listener.hint();
  }
}

function listenersOf({ folders }: Group): Listener[] {
  return [...folders.values()].flatMap((listeners) => [...listeners]);
}

/** chokidar throws if that variable is not a positive number, although it is not the one that polls here. */
function withoutInterval(open: () => FSWatcher): FSWatcher {
  const { CHOKIDAR_INTERVAL } = process.env;
  delete process.env.CHOKIDAR_INTERVAL;
  try {
    return open();
  } finally {
    if (CHOKIDAR_INTERVAL !== undefined) process.env.CHOKIDAR_INTERVAL = CHOKIDAR_INTERVAL;
  }
}
