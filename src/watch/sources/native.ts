import { watch } from 'node:fs';
import type { Source } from './source.ts';

/** One `fs.watch` a folder, and no record of its own: what large trees on Linux need. */
export function nativeSource(onChurn: () => unknown): Source {
  return {
    name: 'fs.watch',
    watch(folder, listener) {
      const watcher = watch(folder, (kind, name) => listener.hint(name ?? undefined, kind));
      watcher.on('error', listener.fail);
      onChurn();
      return () => {
        watcher.close();
        onChurn();
      };
    },
  };
}
