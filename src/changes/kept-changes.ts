import { basename } from 'node:path';
import { envFilesOf } from '../config/environment.ts';
import { runsServer } from '../runtimes/self-watching.ts';
import { type Change, isRewrite } from '../watch/files.ts';
import { type FeedContext, warnNotApplied } from './feed-context.ts';

/**
 * Collects the changes that a kept worker's run has missed. If a config edit means that the worker
 * is no longer kept, they restart it after all.
 */
export class KeptChanges {
  readonly #context: FeedContext;
  readonly #changes = new Map<string, Change>();
  #hasWarned = false;
  /**
   * The worker's env files. They are looked up only once for each run, because the look-up reads
   * scripts, and a git checkout can bring thousands of changes.
   */
  #envFiles: string[] | undefined;

  constructor(context: FeedContext) {
    this.#context = context;
  }

  add(change: Change): void {
    if (isRewrite(change)) return;
    const { path } = change;
    this.#changes.set(path, change);
    if (this.#hasWarned) return;
    // A worker that reloads by itself sees saves of its code, but not a new environment or new
    // libraries.
    const spec = this.#context.spec();
    this.#envFiles ??= envFilesOf(spec);
    const isEnvFile = /^\.env(\.local)?$/.test(basename(path)) || this.#envFiles.includes(path);
    if (!(isEnvFile || change.isInstall) || runsServer(spec.command, spec.cwd)) return;
    this.#hasWarned = true;
    const what = isEnvFile ? 'values' : 'libraries';
    warnNotApplied(
      this.#context,
      path,
      `this worker is kept (see --keep), and has the old ${what}`,
    );
  }

  /** Returns the changes, and forgets them. */
  take(): Change[] {
    const changes = [...this.#changes.values()];
    this.#changes.clear();
    this.#hasWarned = false;
    this.#envFiles = undefined;
    return changes;
  }
}
