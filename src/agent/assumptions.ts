// Checks, while a released spare boots, that the project sets itself up as the spare has assumed.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { libraryName, type ReportKind, variableOf } from '../probe/protocol.ts';
import { vanish } from './channel.ts';
import { reporterFor } from './probe.ts';

const { cache } = createRequire(import.meta.url);
const LOOK_EVERY_MS = 10;

export class Assumptions {
  /** This has the environment in which the spare has loaded each library. */
  readonly loaded = new Map<string, { env: NodeJS.ProcessEnv; isLinked: boolean }>();
  readonly #stem: string;
  readonly #order: (kind: string) => string[];

  constructor(stem: string, order: (kind: string) => string[]) {
    this.#stem = stem;
    this.#order = order;
  }

  onVariable(change: string): void {
    const isIgnored = this.#order('ignore').includes(variableOf(change));
    // After the boot, a change is taken for a job's. Checking those would restart at every job.
    if (!isIgnored && !this.#order('expect').includes(change) && this.#isBooting()) {
      this.#reportWrong('wrong-variable', change);
    }
  }

  /** Call this when the project has resolved a library. `look` reports the changes so far. */
  onLibrary(url: string, isRequire: boolean, look: () => void): void {
    const name = libraryName(url);
    if (this.#order('patchers').includes(name)) this.#reportWrong('wrong-patcher', name);
    const [loaded, module] = [this.loaded.get(url), cache[fileURLToPath(url)]];
    if (!loaded || !module) return;
    // A linked library reads none of the variables that are set between now and its evaluation.
    if (isRequire || loaded.isLinked) return this.#compareWith(loaded.env);
    // Any other is CommonJS, and Node asks whether it is loaded when its turn has come.
    const get = (): boolean => {
      Object.defineProperty(module, 'loaded', { value: true, writable: true });
      look();
      this.#compareWith(loaded.env);
      return true;
    };
    Object.defineProperty(module, 'loaded', { get });
  }

  /** Reports a variable of the project's whose value is not the one that a library has seen. */
  #compareWith(seen: NodeJS.ProcessEnv): void {
    const differing = this.#order('expect')
      .map(variableOf)
      .find((name) => process.env[name] !== seen[name] && !this.#order('ignore').includes(name));
    if (differing) this.#reportWrong('wrong-variable', differing);
  }

  /** Waits until reworker has sent its stop signal, which ends a worker that is booting. */
  #reportWrong(kind: ReportKind, detail: string): void {
    reporterFor(this.#stem)(kind, detail);
    if (!this.#isBooting()) return;
    const never = new Int32Array(new SharedArrayBuffer(4));
    while (this.#isBooting()) Atomics.wait(never, 0, 0, LOOK_EVERY_MS);
    // A worker that handles the signal goes on, as it may have a job. tsx has a hidden handler,
    // which would end the process only after the rest of the boot.
    if (process.listenerCount('SIGTERM') + process.listenerCount('SIGINT') === 0) vanish();
  }

  #isBooting(): boolean {
    return fs.existsSync(`${this.#stem}.booting`);
  }
}
