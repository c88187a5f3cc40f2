/** `rename`: the entry may be another one now. `change`: it was written to. `check`: no event, just a look. */
export type HintKind = 'rename' | 'change' | 'check';

export interface Listener {
  /** Where to look. Without a name, at the whole folder. */
  hint(name?: string, kind?: HintKind): void;
  fail(error: unknown): void;
}

/** Says where to look. It may say too much, and need not say what happened. */
export interface Source {
  readonly name: 'chokidar' | 'fs.watch' | 'polling';
  /** Watches the entries of one folder, and returns how to stop. */
  watch(folder: string, listener: Listener): () => void;
}
