import { libraryName, packageOf } from '../../probe/protocol.ts';
import { ImportOrder } from './import-order.ts';
import type { Boot, VariableChange } from './setup.ts';
import { Variables } from './variables.ts';

/** A library that patches others, and the modules that must not be imported before it has. */
const PATCHES_FIRST: Record<string, string[]> = {
  sentry_sdk: ['celery.worker.consumer'],
  '@sentry/node': ['express'],
  '@sentry/nestjs': ['express'],
};

/** Importing one of these may start it, and it has to be there before what it patches. */
const NODE_AGENTS =
  /^(dd-trace|newrelic|elastic-apm-node|@opentelemetry\/auto-instrumentations-node)$/;

/** What a spare can hold, as the runs and spares with the same settings have shown. */
export class SparePlan {
  readonly variables = new Variables();
  readonly imports = new ImportOrder();
  #libraries = new Map<string, readonly VariableChange[]>();
  /** For a library that an ES module imports, the variables that may have been set before its turn or after, in hex. */
  readonly #unsure = new Map<string, string[]>();
  #loggers: string[] = [];
  #main: string | undefined;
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
      this.#unsure.clear();
      this.#loggers = [...boot.loggers];
      this.#main = boot.main;
      this.variables.learn(boot);
    }
    for (const [name, changes] of boot.libraries) {
      if (this.#libraries.has(name)) continue;
      this.#libraries.set(name, changes);
      const later = boot.changes.slice(changes.length).map(({ text }) => text.split('=')[0] ?? '');
      if (boot.linked.has(name)) this.#unsure.set(name, later);
    }
    // Node's spare knows the project's files by their place.
    const own = [...boot.projectModules].filter((name) => !name.startsWith('file:'));
    const agents = namesIn(boot).filter((name) => NODE_AGENTS.test(name));
    for (const name of [...own, ...agents, ...patchedIn(boot), ...overridersIn(boot)])
      this.#excluded.add(name);
  }

  learnFailures({ excluded, missing }: { excluded: string[]; missing: string[] }): void {
    for (const name of excluded) this.#excluded.add(name);
    for (const name of missing) this.#missing.add(name);
  }

  /** Why a warm run has not behaved as a cold one would, if its boot shows that. */
  faultIn(boot: Boot, hasBooted: boolean): string | undefined {
    const early = patchedIn(boot).find((name) => !this.#excluded.has(name) && this.#mayHold(name));
    if (early) return `${early} has to be imported after it is patched`;
    const variable = this.variables.wrongIn(boot, hasBooted);
    if (variable)
      return `the worker sets ${variable} differently now, and a library may have read the old value`;
    return this.imports.faultIn(boot, hasBooted, (url) =>
      this.#holds(url) ? this.#libraries.get(url)?.length : undefined,
    );
  }

  /** The first library that is left out for coming after a variable that no spare can know. */
  firstAfterUnstable(): { library: string; variable: string } | undefined {
    for (const [library, changes] of this.#libraries) {
      const variable = this.#unstableIn(changes);
      if (variable) return { library: libraryName(library), variable };
    }
    return undefined;
  }

  /**
   * What a spare is told: its steps, the libraries that it must not import even through another, and the loggers.
   *
   * A step is a library to import, or `=` and the changes to the environment that hold for the libraries after it.
   * For Node it may also be `@` and the main module, or `?` before a library that is imported and not required,
   * with the variables that it must not read.
   */
  orders(): string[][] {
    const steps = this.#main ? [`@${this.#main}`] : [];
    let current: readonly VariableChange[] | undefined;
    for (const [name, changes] of this.#libraries) {
      if (!this.#holds(name)) continue;
      if (changes !== current) {
        // A library in the spare makes its own changes.
        const repeated = changes.filter(({ by }) => !this.#holds(by));
        steps.push(`=${repeated.map(({ text }) => text).join(',')}`);
      }
      current = changes;
      const unsure = this.#unsure.get(name);
      if (unsure) steps.push(`?${unsure.join(',')}`);
      steps.push(name);
    }
    return [steps, [...this.#excluded], this.#loggers];
  }

  /** Of Node's libraries, only those that the project itself imports are known. */
  #mayHold(name: string): boolean {
    return (
      this.#holds(name) || [...this.#libraries.keys()].some((each) => packageOf(each) !== undefined)
    );
  }

  #holds(name: string): boolean {
    const changes = this.#libraries.get(name);
    if (!changes || this.#missing.has(name) || this.#unstableIn(changes)) return false;
    if (name.startsWith('file:'))
      return !this.#excluded.has(name) && !this.#excluded.has(libraryName(name));
    return !name
      .split('.')
      .some((_, at, all) => this.#excluded.has(all.slice(0, at + 1).join('.')));
  }

  #unstableIn(changes: readonly VariableChange[]): string | undefined {
    const { unstable } = this.variables;
    return unstable.size === 0 ? undefined : changes.find(({ name }) => unstable.has(name))?.name;
  }
}

/** The libraries of a boot, as a user would name them. */
export function namesIn({ libraries }: Boot): string[] {
  return [...libraries.keys()].map(libraryName);
}

function patchedIn(boot: Boot): string[] {
  const names = namesIn(boot);
  return Object.entries(PATCHES_FIRST).flatMap(([name, patched]) =>
    names.includes(name) ? patched : [],
  );
}

/** The libraries that change a variable which the project has set. In a warm start the project would have the last word. */
function overridersIn({ changes }: Boot): string[] {
  const isProjects = (name: string, before: number): boolean =>
    changes.slice(0, before).some((each) => each.name === name && !each.by);
  return changes.filter(({ name, by }, at) => by && isProjects(name, at)).map(({ by }) => by);
}
