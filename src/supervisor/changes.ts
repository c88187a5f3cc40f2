import { dirname } from 'node:path';
import type { WorkerSpec } from '../config/plan.ts';
import type { Emit } from '../events.ts';
import { displayPath } from '../util/paths.ts';
import { count } from '../util/text.ts';
import { Batcher } from '../watch/batcher.ts';
import type { Change } from '../watch/files.ts';
import { gitActivity } from '../watch/git-lock.ts';
import { SelfRestartGuard } from './self-restart.ts';

export interface ChangeFeedOptions {
  spec(): WorkerSpec;
  emit: Emit;
  catchUp(): Promise<void>;
  onQuiet(): void;
}

/** The changes that concern one worker, from the moment they are seen to the start that takes them in. */
export class ChangeFeed {
  readonly guard: SelfRestartGuard;
  readonly #batcher: Batcher;
  /** Taken from the batcher, but not yet seen by a start. */
  readonly #unserved = new Map<string, Change>();
  readonly #spec: () => WorkerSpec;
  #startedAt = 0;

  constructor({ spec, emit, catchUp, onQuiet }: ChangeFeedOptions) {
    this.#spec = spec;
    const isGitAtWork = gitActivity(spec().cwd);
    this.#batcher = new Batcher({ debounceMs: () => spec().debounce, isGitAtWork, catchUp, onQuiet });
    this.guard = new SelfRestartGuard((files) => {
      emit({ type: 'warning', code: 'restart-loop', message: describeLoop(files, spec().cwd) });
    });
  }

  add(change: Change): void {
    // A file that is read for the first time is a change only if it is newer than the run.
    const isServed = change.isInferred && change.at < this.#startedAt;
    if (!isServed && this.guard.admits(change)) this.#batcher.add(change);
  }

  take(): Change[] {
    const changes = this.#batcher.take();
    for (const change of changes) this.#unserved.set(change.path, change);
    return changes;
  }

  whenQuiet(): Promise<void> {
    return this.#batcher.whenQuiet();
  }

  /** Call it right before a spawn. Returns what has changed since the one before. */
  serve(): Change[] {
    const { check, envFile } = this.#spec();
    // The check has run and the env files have been read, so with either a later change needs a restart of its own.
    if (!check && envFile.length === 0) this.take();
    const changes = [...this.#unserved.values()];
    this.#unserved.clear();
    this.#startedAt = Date.now();
    return changes;
  }

  close(): void {
    this.#batcher.close();
  }
}

function describeLoop(files: string[], cwd: string): string {
  const paths = files.map((file) => displayPath(cwd, file));
  const [first = ''] = paths;
  const folder = dirname(first);
  const isWholeFolder = paths.length > 3 && folder !== '.' && paths.every((path) => path.startsWith(`${folder}/`));
  const flags = (isWholeFolder ? [`${folder}/`] : paths.slice(0, 5)).map((path) => `--ignore "${path}"`).join(' ');
  const subject = paths.length > 1 ? `${first} and ${count(paths.length - 1, 'other file')}` : first;
  return `the worker writes ${subject} at every start, which restarts it; not reacting to that any more. Add ${flags}`;
}
