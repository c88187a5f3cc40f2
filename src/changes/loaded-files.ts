import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { peekEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { FileChange } from '../events.ts';
import type { Evidence, UsedFiles } from '../imports/used-files.ts';
import { isInstalled } from '../probe/protocol.ts';
import { removeBytecode } from '../runtimes/python.ts';
import { nestedWordsOf } from '../util/command.ts';
import { type Change, kindOf } from '../watch/files.ts';
import type { Rules } from '../watch/rules/rules.ts';
import { counts, skipped, type Verdict } from '../watch/rules/verdict.ts';
import { beyond } from './extra-files.ts';

/** Shells and package managers read these files, and they have no agent to report that. */
const READ_BY_LAUNCHERS = /^(\.env.*|.*\.(env|sh)|package\.json|pyproject\.toml)$/;
const OWN_WRITE = skipped('the worker itself writes it');

/** Under `--imports`, this stage of the feed tells which changes concern the worker. */
export class LoadedFiles {
  readonly #spec: () => WorkerSpec;
  readonly #used: Pick<UsedFiles, 'isOn' | 'evidence'>;
  #rules: Rules | undefined;

  constructor(spec: () => WorkerSpec, used: Pick<UsedFiles, 'isOn' | 'evidence'>) {
    this.#spec = spec;
    this.#used = used;
  }

  setRules(rules: Rules): void {
    this.#rules = rules;
  }

  /** A change needs no restart if the worker has not loaded the file, or has written it itself. */
  needless(changes: Change[]): { unloaded: Change[]; own: Change[] } {
    const needless = { unloaded: [] as Change[], own: [] as Change[] };
    if (!this.#used.isOn || changes.length === 0) return needless;
    // Old bytecode is removed before the logs are read, so that a later import cannot find it.
    const paths = changes.map(({ path }) => path);
    removeBytecode(paths, peekEnvironment(this.#spec()));
    const evidence = this.#used.evidence(true);
    for (const change of changes) {
      if (change.isInstall) continue;
      // If a file went before the watcher's first look, only its folder is known.
      if (change.isInferred && change.after === undefined) continue;
      const verdict = this.#judge(change.path, evidence, change.at, kindOf(change));
      if (!verdict.watched) needless[verdict === OWN_WRITE ? 'own' : 'unloaded'].push(change);
    }
    return needless;
  }

  /** `usual` is the verdict that the rules would give without `--imports`. */
  explain(path: string, usual: Verdict): Verdict {
    if (!this.#used.isOn) return usual;
    const evidence = this.#used.evidence(false);
    const isLoaded = evidence.files?.hasRead(path) && this.#rules && beyond(this.#rules)(path);
    if (!usual.watched && !isLoaded) return usual;
    return this.#judge(path, evidence, Date.now(), existsSync(path) ? 'changed' : 'added');
  }

  #judge(
    path: string,
    { files, blindSpot, writers }: Evidence,
    at: number,
    kind: FileChange['kind'],
  ): Verdict {
    const { command, cwd, check } = this.#spec();
    const named = this.#rules?.namedFile(path);
    if (named) return named;
    const isWriting = ({ files, probed: { goneAt = Infinity } }: Evidence['writers'][0]): boolean =>
      at <= goneAt && files.wasWriting(path, at);
    if (writers.some(isWriting)) return OWN_WRITE;
    if (!files) return counts('the worker is not running');
    if (files.hasRead(path))
      return counts(kind === 'added' ? 'the worker has looked for it' : 'the worker has loaded it');
    if (kind === 'removed' && files.hasListed(dirname(path)))
      return counts('the worker has listed its folder');
    if (
      nestedWordsOf(command).some((word) => resolve(cwd, word.replace(/^[\w-]+=/, '')) === path)
    ) {
      return counts('named in the command');
    }
    if (check) return counts('the check may need any file');
    if (blindSpot) return counts(blindSpot);
    // The worker may have tested for the file, as by os.path.exists, which no agent sees.
    if (kind === 'added') return counts('a new file');
    if (files.mayHaveMissed(path) || isInstalled(path) || READ_BY_LAUNCHERS.test(basename(path))) {
      return counts('no probe would see it being read');
    }
    return skipped('the worker has not loaded it');
  }
}
