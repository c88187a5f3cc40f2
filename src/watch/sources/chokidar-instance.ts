import { basename, dirname, join, normalize } from 'node:path';
import type { FSWatcher } from 'chokidar';
import type { HintKind, Listener } from './source.ts';

/** Maps the path of each folder to its listeners. */
export type Listeners = Map<string, Set<Listener>>;

/**
 * Starts a chokidar instance on the folders in `tops`. It enters only the folders for which
 * `enters` returns true, and its events go to `listeners` as hints.
 */
type OpenChokidar = (
  tops: string[],
  enters: (path: string) => boolean,
  listeners: Listeners,
) => { watcher: FSWatcher; ready: Promise<void> };

export async function loadChokidar(): Promise<OpenChokidar> {
  const { watch } = await import('chokidar');
  return (tops, enters, listeners) => {
    const watcher = withoutInterval(() =>
      watch(tops, {
        ignored: (path) => !enters(normalize(path)),
        ignoreInitial: true,
        followSymlinks: false,
        ignorePermissionErrors: true,
        atomic: false,
      }),
    );
    passOn(watcher, listeners);
    return { watcher, ready: whenReady(watcher) };
  };
}

export function hintAll(listeners: Listeners): void {
  for (const listener of allListeners(listeners)) listener.hint();
}

export function failAll(listeners: Listeners, error: unknown): void {
  for (const listener of allListeners(listeners)) listener.fail(error);
}

function passOn(watcher: FSWatcher, listeners: Listeners): void {
  const hint = (path: string, kind: HintKind): void => {
    for (const listener of listeners.get(dirname(path)) ?? []) listener.hint(basename(path), kind);
  };
  // Raw events are used because they come at once. chokidar does not throttle them, and filters
  // them neither by `ignored` nor by comparing stats.
  watcher.on('raw', (kind, name, details) => {
    const { watchedPath } = details as { watchedPath?: string };
    if (watchedPath && name) hint(join(watchedPath, name), kind === 'change' ? 'change' : 'rename');
    else hintAll(listeners);
  });
  watcher.on('unlinkDir', (path) => hint(path, 'rename'));
  watcher.on('error', (error) => failAll(listeners, error));
}

function whenReady(watcher: FSWatcher): Promise<void> {
  return new Promise((resolve) => {
    // An instance that is closed early never emits `ready`, so its `closed` flag is polled too.
    const timer = setInterval(() => watcher.closed && done(), 50);
    const done = (): void => {
      clearInterval(timer);
      resolve();
    };
    watcher.once('ready', done);
  });
}

function allListeners(listeners: Listeners): Listener[] {
  return [...listeners.values()].flatMap((each) => [...each]);
}

/**
 * Hides CHOKIDAR_INTERVAL while chokidar starts. chokidar throws if the variable is not a positive
 * number, even though reworker does any polling itself.
 */
function withoutInterval(open: () => FSWatcher): FSWatcher {
  const { CHOKIDAR_INTERVAL } = process.env;
  delete process.env.CHOKIDAR_INTERVAL;
  try {
    return open();
  } finally {
    if (CHOKIDAR_INTERVAL !== undefined) process.env.CHOKIDAR_INTERVAL = CHOKIDAR_INTERVAL;
  }
}
