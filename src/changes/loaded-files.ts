import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { peekEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { FileChange } from '../events.ts';
import type { Evidence, ProbedRuns } from '../imports/probed-runs.ts';
import { isInstalled } from '../probe/protocol.ts';
import { removeBytecode } from '../runtimes/python.ts';
import { nestedWordsOf } from '../util/command.ts';
import { realLocation } from '../util/paths.ts';
import { type Change, kindOf } from '../watch/files.ts';
import { isCode } from '../watch/rules/defaults.ts';
import type { Rules } from '../watch/rules/rules.ts';
import { counts, skipped, type Verdict } from '../watch/rules/verdict.ts';
import { beyond } from './extra-files.ts';

/** Shells and package managers read these, and have no probe. */
const READ_BY_LAUNCHERS = /^(\.env.*|.*\.(env|sh)|package\.json|pyproject\.toml)$/;
const OWN_WRITE = skipped('the worker itself writes it');

/** The stage of `--imports`: it tells which changes concern the worker, by what its probes have logged. */
export class LoadedFiles {
  readonly #spec: () => WorkerSpec;
  readonly #runs: Pick<ProbedRuns, 'tracksFiles' | 'evidence'>;
  #rules: Rules | undefined;

  constructor(spec: () => WorkerSpec, runs: Pick<ProbedRuns, 'tracksFiles' | 'evidence'>) {
    this.#spec = spec;
    this.#runs = runs;
  }

  setRules(rules: Rules): void {
    this.#rules = rules;
  }

  /** Returns those of the changes that need no restart: to files that the worker has not loaded, or has written itself. */
  needless(changes: Change[]): { unloaded: Change[]; own: Change[] } {
    const needless = { unloaded: [] as Change[], own: [] as Change[] };
    if (!this.#runs.tracksFiles || changes.length === 0) return needless;
    // The bytecode goes before the logs are read, so that a later import cannot find the old one.
    const paths = changes.map(({ path }) => path);
    removeBytecode(paths, peekEnvironment(this.#spec()));
    const evidence = this.#runs.evidence({ warns: true });
    for (const change of changes) {
      if (change.isInstall) continue;
      // The watcher cannot say which file of a folder has gone before its first look.
      if (change.isInferred && change.after === undefined) continue;
      const verdict = this.#judge(change.path, evidence, change.at, kindOf(change));
      if (!verdict.watched) needless[verdict === OWN_WRITE ? 'own' : 'unloaded'].push(change);
    }
    return needless;
  }

  /** `usual` is the verdict of the rules alone. */
  explain(path: string, usual: Verdict): Verdict {
    if (!this.#runs.tracksFiles) return usual;
    const evidence = this.#runs.evidence({ warns: false });
    const isLoaded = evidence.log?.files.hasRead(path) && this.#rules && beyond(this.#rules)(path);
    if (!usual.watched && !isLoaded) return usual;
    return this.#judge(path, evidence, Date.now(), existsSync(path) ? 'changed' : 'added');
  }

  #judge(
    path: string,
    { log, blindSpot, writers }: Evidence,
    at: number,
    kind: FileChange['kind'],
  ): Verdict {
    const { command, cwd, check } = this.#spec();
    const named = this.#rules?.namedFile(path);
    if (named) return named;
    if (
      writers.some(({ log, goneAt = Infinity }) => at <= goneAt && log.files.wasWriting(path, at))
    )
      return OWN_WRITE;
    if (!log) return counts('the worker is not running');
    if (log.files.hasRead(path))
      return counts(kind === 'added' ? 'the worker has looked for it' : 'the worker has loaded it');
    if (kind === 'removed' && log.files.hasListed(dirname(path)))
      return counts('the worker has listed its folder');
    if (
      nestedWordsOf(command).some((word) => resolve(cwd, word.replace(/^[\w-]+=/, '')) === path)
    ) {
      return counts('named in the command');
    }
    if (check) return counts('the check may need any file');
    if (blindSpot) return counts(blindSpot);
    // No probe sees a test for a file, such as os.path.exists.
    if (kind === 'added') return counts('a new file');
    // Node opens a file by its real path, which a changed link no longer leads to.
    const hasNode = [...log.processes.values()].includes('node');
    const isUnseen = hasNode && (!isCode(path) || realLocation(path) !== path);
    if (isUnseen || isInstalled(path) || READ_BY_LAUNCHERS.test(basename(path))) {
      return counts('no probe would see it being read');
    }
    return skipped('the worker has not loaded it');
  }
}
