// Checks, while a released spare boots, that the project sets itself up as the spare has assumed.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { libraryName, type ReportKind, variableOf } from '../probe/protocol.ts';
import { vanish } from './channel.ts';
import { reporterFor } from './probe.ts';

const { cache } = createRequire(import.meta.url);
const LOOK_EVERY_MS = 10;

export class Check {
  /** This has the changes to the environment under which the spare has imported each library. */
  readonly imported = new Map<string, string[]>();
  readonly #stem: string;
  readonly #plan: (kind: string) => string[];
  readonly #atLaunch = { ...process.env };

  constructor(stem: string, plan: (kind: string) => string[]) {
    this.#stem = stem;
    this.#plan = plan;
  }

  /** Returns the whole environment as it is after these changes. */
  environmentWith(changes: string[]): NodeJS.ProcessEnv {
    const entries = changes.map((change) => /^([^=]*)(?:=(.*))?$/s.exec(change)?.slice(1) ?? []);
    return { ...this.#atLaunch, ...Object.fromEntries(entries) };
  }

  onVariable(change: string): void {
    const isIgnored = this.#plan('ignore').includes(variableOf(change));
    // After the boot, a change is a job's, and a cold start would have its libraries by then.
    if (!isIgnored && !this.#plan('expect').includes(change) && this.#isBooting()) {
      this.#reportWrong('wrong-variable', change);
    }
  }

  /** Call this when the project has resolved a library. `look` reports the changes so far. */
  onLibrary(url: string, isRequire: boolean, look: () => void): void {
    const name = libraryName(url);
    if (this.#plan('patchers').includes(name)) this.#reportWrong('wrong-patcher', name);
    const [changes, module] = [this.imported.get(url), cache[fileURLToPath(url)]];
    if (!changes || !module) return;
    if (isRequire) return this.#compare(this.#plan('expect'), changes);
    // An imported library is evaluated later. If it is CommonJS, Node then asks if it is loaded.
    const get = (): boolean => {
      Object.defineProperty(module, 'loaded', { value: true, writable: true });
      look();
      this.#compare(changes, changes);
      return true;
    };
    Object.defineProperty(module, 'loaded', { get });
  }

  /** The variables that `among` names have to be as they were after the `changes`. */
  #compare(among: string[], changes: string[]): void {
    const [wanted, ignored] = [this.environmentWith(changes), this.#plan('ignore')];
    const names = among.map(variableOf).filter((name) => !ignored.includes(name));
    const differing = names.find((name) => process.env[name] !== wanted[name]);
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
