import type { Boot, VariableChange } from './setup.ts';

/** A warm run gets this much longer than the cold one to set a variable. */
const PATIENCE_MS = 1000;

/** The changes to the environment that a spare repeats. It tells whether a warm run has made the same. */
export class Variables {
  /** These have another value at each start, so no spare can know them. */
  readonly unstable = new Set<string>();
  #expected: readonly VariableChange[] = [];
  /** A cold start has not borne out that these were wrong, so they restart nothing a second time. */
  readonly #unchecked = new Set<string>();
  /** What has made the last warm run wrong. The text is absent if it has left the variable alone. */
  #suspect: { name: string; text?: string } | undefined;

  /** Takes in the changes of a cold run. */
  learn({ changes }: Boot): void {
    this.#expected = changes;
    if (!this.#suspect) return;
    const { name, text } = this.#suspect;
    this.#suspect = undefined;
    const isSameCold = text
      ? changes.some((each) => each.text === text)
      : !changes.some((each) => each.name === name);
    if (isSameCold) return;
    this.#unchecked.add(name);
    if (text) this.unstable.add(name);
  }

  /** The name of a variable that a warm run has set otherwise, or, once it has booted and had time, not at all. */
  wrongIn(boot: Boot, hasBooted: boolean): string | undefined {
    const lacking = (
      some: readonly VariableChange[],
      others: readonly VariableChange[],
    ): VariableChange[] =>
      some.filter(
        ({ name, text }) =>
          !this.#unchecked.has(name) && !others.some((each) => each.text === text),
      );
    const [unknown] = lacking(boot.changes, this.#expected);
    // A library's change is made in the spare, if that holds it.
    const missing = lacking(this.#expected, boot.changes).filter(({ by }) => !by);
    const overdue = missing.find(
      ({ sinceStartMs }) => hasBooted && boot.ageMs > sinceStartMs + PATIENCE_MS,
    );
    if (hasBooted && missing.length === 0) boot.settle();
    this.#suspect = unknown ?? (overdue && { name: overdue.name });
    return this.#suspect?.name;
  }
}
