import { basename, dirname, join, normalize } from 'node:path';
import type { FSWatcher } from 'chokidar';
import type { HintKind, Listener } from './source.ts';

/** By folder. */
export type Listeners = Map<string, Set<Listener>>;

/** chokidar enters only the folders for which `enters` holds, and its events go to `listeners` as hints. */
type Open = (
  tops: string[],
  enters: (path: string) => boolean,
  listeners: Listeners,
) => { watcher: FSWatcher; ready: Promise<void> };

export async function loadChokidar(): Promise<Open> {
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
  for (const listener of everyone(listeners)) listener.hint();
}

export function failAll(listeners: Listeners, error: unknown): void {
  for (const listener of everyone(listeners)) listener.fail(error);
}

function passOn(watcher: FSWatcher, listeners: Listeners): void {
  const hint = (path: string, kind: HintKind): void => {
    for (const listener of listeners.get(dirname(path)) ?? []) listener.hint(basename(path), kind);
  };
  // Raw events come at once, and are neither throttled nor filtered, by `ignored` or by a comparison of stats.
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
    // An instance that is closed early never gets ready.
    const timer = setInterval(() => watcher.closed && done(), 50);
    const done = (): void => {
      clearInterval(timer);
      resolve();
    };
    watcher.once('ready', done);
  });
}

function everyone(listeners: Listeners): Listener[] {
  return [...listeners.values()].flatMap((each) => [...each]);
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
