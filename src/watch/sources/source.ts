/**
 * `rename` means that the entry may have been created, removed or replaced, and `change` that it
 * was written to. `check` means that there was no event, and only asks for a comparison.
 */
export type HintKind = 'rename' | 'change' | 'check';

export interface Listener {
  /** Says which entry to compare with the disk. Without a name, the whole folder is compared. */
  hint(name?: string, kind?: HintKind): void;
  fail(error: unknown): void;
}

/**
 * A source of hints about where the disk may have changed. It may give needless hints, and it need
 * not say what happened.
 */
export interface Source {
  readonly name: 'chokidar' | 'fs.watch' | 'polling';
  /** Watches the entries of one folder, and returns a function that stops the watch. */
  watch(folder: string, listener: Listener): () => void;
}
