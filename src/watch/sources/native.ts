import { watch } from 'node:fs';
import type { Source } from './source.ts';

/** One `fs.watch` a folder, and no record of its own: what large trees on Linux need. */
export const nativeSource: Source = {
  name: 'fs.watch',
  watch(folder, listener) {
    const watcher = watch(folder, (kind, name) => listener.hint(name ?? undefined, kind));
    watcher.on('error', listener.fail);
    return () => watcher.close();
  },
};
