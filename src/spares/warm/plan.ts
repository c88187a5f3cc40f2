import { libraryName, type Message, variableOf } from '../../probe/protocol.ts';
import type { ImportLists } from './import-lists.ts';
import { SET_FOR_JOBS, Setup, type VariableChange } from './setup.ts';

/** Each of these libraries patches the listed ones, which must not be imported before it has. */
const PATCHERS: Record<string, string[]> = {
  sentry_sdk: ['celery.worker.consumer'],
  '@sentry/node': ['express'],
  '@sentry/nestjs': ['express'],
};

/** Importing one of these tracers may start it, so it has to be imported at its own place. */
const STARTS_AT_IMPORT =
  /^(dd-trace|newrelic|elastic-apm-node|@opentelemetry\/auto-instrumentations-node)$/;

/** What a warm spare imports, as learnt from the runs and spares that had the same settings. */
export class Plan {
  /** The user's choice, the project's modules, and the libraries that a spare has refused. */
  readonly excluded: Set<string>;
  /** These imports fail in a cold start too, so a library may still try them. */
  readonly missing = new Set<string>();
  /** The boot does not import these libraries. Only a job has. */
  readonly forJobs = new Set<string>();
  /** The set-up of the last cold run, with the imports that warm runs have added. */
  #setup = new Setup();
  /** No spare can know the values of these variables, as they differ from start to start. */
  readonly unstable = new Set<string>();

  constructor(excluded: string[] = []) {
    this.excluded = new Set(excluded);
  }

  get importLists(): ImportLists {
    return this.#setup.importLists;
  }

  get isEmpty(): boolean {
    return this.#setup.libraries.size === 0;
  }

  /** A cold run that has booted shows the whole order of a boot. Any other can only add to it. */
  learn(setup: Setup, isCold: boolean, suspect?: string): void {
    if (isCold && (setup.hasBooted || this.isEmpty) && setup !== this.#setup) {
      if (suspect) this.#judge(suspect, setup.changes);
      this.#setup = setup;
      this.forJobs.clear();
    }
    const { libraries, linked, projectModules } = this.#setup;
    for (const [name, changes] of [...setup.libraries].filter(([name]) => !libraries.has(name))) {
      libraries.set(name, changes);
      if (setup.linked.has(name)) linked.add(name);
    }
    for (const name of setup.forJobs) this.forJobs.add(name);
    for (const name of setup.projectModules) projectModules.add(name);
    const names = [...setup.libraries.keys()].map(libraryName);
    const patched = names.flatMap(
      (name) => (Object.hasOwn(PATCHERS, name) && PATCHERS[name]) || [],
    );
    const tracers = names.filter((name) => STARTS_AT_IMPORT.test(name));
    for (const name of [...projectModules, ...patched, ...tracers, ...overridersIn(setup)]) {
      this.excluded.add(name);
    }
  }

  /** Returns the messages that tell a spare what to import. docs/probe.md describes them. */
  orders(): Message[] {
    const { libraries, linked, changes, loggers, main } = this.#setup;
    const patchers = Object.entries(PATCHERS).flatMap(([name, patched]) =>
      patched.every((each) => this.excluded.has(each)) ? [] : name,
    );
    const orders = [
      ['exclude', ...this.excluded],
      ['expect', ...changes.map(({ text }) => text)],
      ['ignore', ...this.unstable, ...SET_FOR_JOBS],
      ['patchers', ...patchers],
      ...(main ? [['main', main]] : []),
      ...loggers.map((names) => ['loggers', ...names]),
    ];
    let current: readonly VariableChange[] | undefined;
    for (const [name, before] of [...libraries].filter(([name]) => this.#imports(name))) {
      if (before !== current) {
        // A library that the spare imports makes its own changes.
        orders.push([
          'variables',
          ...before.flatMap(({ by, text }) => (this.#imports(by) ? [] : text)),
        ]);
      }
      current = before;
      if (linked.has(name)) {
        orders.push(['linked', name, ...changes.slice(before.length).map((later) => later.name)]);
      } else orders.push(['library', name]);
    }
    return [...orders, ['begin']];
  }

  /**
   * The run before was wrong for the `suspect`, which is a change or a variable. If this cold run
   * confirms that a save has altered that, all is well. Otherwise the variable is unstable.
   */
  #judge(suspect: string, changes: readonly VariableChange[]): void {
    const name = variableOf(suspect);
    const history = (all: readonly VariableChange[]): string =>
      all
        .map((each) => (each.name === name ? `${each.librariesBefore} ${each.text}` : ''))
        .join('');
    const hasSameValue = suspect === name || changes.some(({ text }) => text === suspect);
    if (!hasSameValue || history(changes) === history(this.#setup.changes)) this.unstable.add(name);
  }

  #imports(name: string): boolean {
    const changes = this.#setup.libraries.get(name);
    if (!changes || this.missing.has(name) || changes.some((each) => this.unstable.has(each.name)))
      return false;
    // Excluding a Python package also excludes the modules in it.
    const packages = name.split('.').map((_, at, parts) => parts.slice(0, at + 1).join('.'));
    return ![libraryName(name), ...packages].some((each) => this.excluded.has(each));
  }
}

/**
 * Names the libraries that change a variable which the project has set. If a spare imported them,
 * the project's value would come last and win.
 */
function overridersIn({ changes }: Setup): string[] {
  const isProjects = (name: string, before: number): boolean =>
    changes.slice(0, before).some((each) => each.name === name && !each.by);
  return changes.filter(({ name, by }, at) => by && isProjects(name, at)).map(({ by }) => by);
}
