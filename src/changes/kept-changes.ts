import { basename } from 'node:path';
import { envFilesOf } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { Emit } from '../events.ts';
import { quoteCommand } from '../output/messages.ts';
import { runsServer } from '../runtimes/self-watching.ts';
import { displayPath } from '../util/paths.ts';
import { type Change, isRewrite } from '../watch/files.ts';

/** The changes that a kept worker's run has missed. They count after all if a config edit stops keeping it. */
export class KeptChanges {
  readonly #spec: () => WorkerSpec;
  readonly #shownFrom: string;
  readonly #emit: Emit;
  readonly #changes = new Map<string, Change>();
  #hasWarned = false;

  constructor(spec: () => WorkerSpec, shownFrom: string, emit: Emit) {
    this.#spec = spec;
    this.#shownFrom = shownFrom;
    this.#emit = emit;
  }

  add(change: Change): void {
    if (isRewrite(change)) return;
    const { path } = change;
    this.#changes.set(path, change);
    if (this.#hasWarned) return;
    // A worker that reloads by itself sees saves of its code, but not a new environment or new libraries.
    const spec = this.#spec();
    const isEnvFile = /^\.env(\.local)?$/.test(basename(path)) || envFilesOf(spec).includes(path);
    if (!(isEnvFile || change.isInstall) || runsServer(spec.command, spec.cwd)) return;
    this.#hasWarned = true;
    const what = `${displayPath(this.#shownFrom, path)} has changed, but this worker is kept (see --keep)`;
    const message = `${what}, and has the old ${isEnvFile ? 'values' : 'libraries'}. Run ${quoteCommand('restart', spec.name)}`;
    this.#emit({ type: 'warning', code: 'not-applied', message });
  }

  /** Returns the changes, and forgets them. */
  take(): Change[] {
    const changes = [...this.#changes.values()];
    this.#changes.clear();
    this.#hasWarned = false;
    return changes;
  }
}
