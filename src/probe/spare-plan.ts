import type { Boot, VariableChange } from './boot.ts';
import { Variables } from './variables.ts';

/** A library that patches others, and the modules that must not be imported before it has. */
const PATCHES_FIRST: Record<string, string[]> = { sentry_sdk: ['celery.worker.consumer'] };

/** What a spare is told, as python/probe/_reworker_spare.py hears it. */
export interface Orders {
  /** A module to import, or `=` and the changes to the environment that hold for the modules after it. */
  steps: string[];
  /** Modules that the spare must not import, not even through a library. */
  excluded: string[];
  loggers: string[];
}

/** What a spare can hold, as the runs and spares with the same settings have shown. */
export class SparePlan {
  readonly variables = new Variables();
  #libraries = new Map<string, readonly VariableChange[]>();
  #loggers: string[] = [];
  /** The user's choice, the project's own modules, and the libraries that import them or fail without them. */
  readonly #excluded: Set<string>;
  /** Imports that fail in a cold start too. */
  readonly #missing = new Set<string>();

  constructor(excluded: string[] = []) {
    this.#excluded = new Set(excluded);
  }

  get isEmpty(): boolean {
    return this.#libraries.size === 0;
  }

  /** A cold run shows the whole order of a boot. A warm one can only add to it. */
  learn(boot: Boot, isWholeBoot: boolean): void {
    if (isWholeBoot) {
      this.#libraries = new Map();
      this.#loggers = [...boot.loggers];
      this.variables.learn(boot);
    }
    for (const [name, changes] of boot.libraries) if (!this.#libraries.has(name)) this.#libraries.set(name, changes);
    for (const name of [...boot.projectModules, ...patchedIn(boot), ...overridersIn(boot)]) this.#excluded.add(name);
  }

  learnFailures({ excluded, missing }: { excluded: string[]; missing: string[] }): void {
    for (const name of excluded) this.#excluded.add(name);
    for (const name of missing) this.#missing.add(name);
  }

  /** Why a warm run has not behaved as a cold one would, if its boot shows that. */
  faultIn(boot: Boot, hasBooted: boolean): string | undefined {
    const early = patchedIn(boot).find((name) => this.#holds(name));
    if (early) return `${early} has to be imported after it is patched`;
    const variable = this.variables.wrongIn(boot, hasBooted);
    return variable && `the worker sets ${variable} differently now, and a library may have read the old value`;
  }

  /** The first library that is left out for coming after a variable that no spare can know. */
  firstAfterUnstable(): { library: string; variable: string } | undefined {
    for (const [library, changes] of this.#libraries) {
      const variable = this.#unstableIn(changes);
      if (variable) return { library, variable };
    }
    return undefined;
  }

  orders(): Orders {
    const steps: string[] = [];
    let current: readonly VariableChange[] | undefined;
    for (const [name, changes] of this.#libraries) {
      if (!this.#holds(name)) continue;
      if (changes !== current) {
        // A library in the spare makes its own changes.
        const repeated = changes.filter(({ by }) => !this.#holds(by));
        steps.push(`=${repeated.map(({ text }) => text).join(',')}`);
      }
      current = changes;
      steps.push(name);
    }
    return { steps, excluded: [...this.#excluded], loggers: this.#loggers };
  }

  #holds(name: string): boolean {
    const changes = this.#libraries.get(name);
    if (!changes || this.#missing.has(name) || this.#unstableIn(changes)) return false;
    return !name.split('.').some((_, at, all) => this.#excluded.has(all.slice(0, at + 1).join('.')));
  }

  #unstableIn(changes: readonly VariableChange[]): string | undefined {
    const { unstable } = this.variables;
    return unstable.size === 0 ? undefined : changes.find(({ name }) => unstable.has(name))?.name;
  }
}

function patchedIn({ libraries }: Boot): string[] {
  return Object.entries(PATCHES_FIRST).flatMap(([name, patched]) => (libraries.has(name) ? patched : []));
}

/** The libraries that change a variable which the project has set. In a warm start the project would have the last word. */
function overridersIn({ changes }: Boot): string[] {
  const isProjects = (name: string, before: number): boolean =>
    changes.slice(0, before).some((each) => each.name === name && !each.by);
  return changes.filter(({ name, by }, at) => by && isProjects(name, at)).map(({ by }) => by);
}
