import type { SetupRecord } from '../../probe/protocol.ts';

/** A queue sets these for each job, in its first process. They are no part of the boot, however soon a job comes. */
const SET_FOR_JOBS = /^RQ_(WORKER|JOB)_ID$/;

export interface VariableChange {
  /** Decoded, for messages and comparisons. */
  name: string;
  /** Name and value as the probe has written them, and as a spare takes them. */
  text: string;
  /** The library whose import has made the change. Empty if the project has. */
  by: string;
  sinceStartMs: number;
}

/** How the first process of a run has set itself up, in the order that matters to a spare. */
export class Boot {
  /** In the order of their import, each with the changes to the environment that came before it. */
  readonly libraries = new Map<string, readonly VariableChange[]>();
  /** The libraries whose place in that order is only the earliest possible. */
  readonly linked = new Set<string>();
  /** What each of the project's ES modules imports, in its order. */
  readonly links = new Map<string, string[]>();
  /** The URL of Node's `require.main`. */
  main: string | undefined;
  readonly projectModules = new Set<string>();
  changes: readonly VariableChange[] = [];
  /** For each time that logging was configured, the loggers that there were. */
  readonly loggers: string[] = [];
  patcher: string | undefined;
  obstacle: string | undefined;
  checks: { durationMs: number; caller: string } | undefined;
  readonly #startedAt = Date.now();
  #state: 'booting' | 'settled' | 'over' = 'booting';

  get ageMs(): number {
    return Date.now() - this.#startedAt;
  }

  /** From now on a change to the environment is a job's. No spare can repeat that, or hold what is imported after it. */
  settle(): void {
    if (this.#state === 'booting') this.#state = 'settled';
  }

  note(kind: SetupRecord, detail: string, text: string): void {
    if (kind === 'variable' && this.#state === 'settled') this.#state = 'over';
    if (this.#state === 'over') return;
    switch (kind) {
      case 'library':
        if (this.linked.delete(detail)) this.libraries.delete(detail);
        if (!this.libraries.has(detail)) this.libraries.set(detail, this.changes);
        return;
      case 'linked':
        this.linked.add(detail);
        this.libraries.set(detail, this.changes);
        return;
      case 'link':
        this.links.set(text, [...(this.links.get(text) ?? []), detail]);
        return;
      case 'main':
        this.main = detail;
        return;
      case 'obstacle':
        this.obstacle = text;
        return;
      case 'module':
        this.projectModules.add(detail);
        return;
      case 'variable': {
        const name = Buffer.from(text.split('=')[0] ?? '', 'hex').toString();
        if (SET_FOR_JOBS.test(name)) return;
        this.changes = [...this.changes, { name, text, by: detail, sinceStartMs: this.ageMs }];
        return;
      }
      case 'patched':
        this.patcher = detail;
        return;
      case 'loggers':
        this.loggers.push(text);
        return;
      case 'checks':
        this.checks ??= { durationMs: Number(detail), caller: text };
    }
  }
}
