import { childPath, namesIn, statOrNothing } from '../util/paths.ts';

/**
 * File times are coarse: on some file systems they advance only once a second. So a folder is
 * listed again until its last listing is this much newer than its last change.
 */
const CLOCK_TICK_MS = 1000;
/** An entry counts as new even if its time is this much earlier than the worker's listing. */
const MAX_CLOCK_LAG_MS = 20;

interface Entry {
  path: string;
  names: Set<string>;
  listedAt: number;
  onNew(path: string): void;
}

/** Follows single folders, which may be anywhere. Each `poll` looks for new names in them. */
export class PolledFolders {
  readonly #entries: Entry[] = [];

  /**
   * Starts following a folder that the worker listed at the time `since`. The next `poll` reports
   * the entries that have appeared after that time.
   */
  add(path: string, since: number, onNew: (path: string) => void): void {
    const isOld = (each: string): boolean => changedAt(each) < since - MAX_CLOCK_LAG_MS;
    const all = namesIn(path);
    const names = new Set(isOld(path) ? all : all.filter((name) => isOld(childPath(path, name))));
    this.#entries.push({ path, names, listedAt: since, onNew });
  }

  poll(): void {
    for (const entry of this.#entries) {
      const { path, names: before, listedAt, onNew } = entry;
      if (changedAt(path) < listedAt - CLOCK_TICK_MS) continue;
      entry.listedAt = Date.now();
      entry.names = new Set(namesIn(path));
      for (const name of entry.names) if (!before.has(name)) onNew(childPath(path, name));
    }
  }
}

function changedAt(path: string): number {
  return statOrNothing(path)?.ctimeMs ?? 0;
}
