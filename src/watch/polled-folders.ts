import { childPath, namesIn, statOrNothing } from '../util/paths.ts';

/** File clocks tick coarsely, on some file systems once a second. */
const CLOCK_TICK_MS = 1000;
const CLOCK_SLACK_MS = 20;

interface Entry {
  path: string;
  names: Set<string>;
  listedAt: number;
  onNew(path: string): void;
}

/** Single folders that lie anywhere. Each `poll` looks for names that are new in them. */
export class PolledFolders {
  readonly #entries: Entry[] = [];

  /** `since` is when somebody else has listed the folder. What has come after that is new already. */
  add(path: string, since: number, onNew: (path: string) => void): void {
    const isOld = (each: string): boolean => changedAt(each) < since - CLOCK_SLACK_MS;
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
