import { watch } from 'node:fs';
import type { Source } from './source.ts';

/**
 * Returns a source that opens one `fs.watch` for each folder. Unlike chokidar it keeps no record of
 * its own, so it suits large trees on Linux.
 */
export function nativeSource(onOpenOrClose: () => unknown): Source {
  return {
    name: 'fs.watch',
    watch(folder, listener) {
      const watcher = watch(folder, (kind, name) => listener.hint(name ?? undefined, kind));
      watcher.on('error', listener.fail);
      onOpenOrClose();
      return () => {
        watcher.close();
        onOpenOrClose();
      };
    },
  };
}
