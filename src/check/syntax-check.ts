import { basename } from 'node:path';
import type { Veto, Vetoer } from '../changes/vetoes.ts';
import { describeSyntaxError } from '../output/messages.ts';
import type { ProbedRun } from '../probe/probed-run.ts';
import type { System } from '../process/system.ts';
import type { Launch } from '../util/command.ts';
import { displayPath, realpathOrNothing } from '../util/paths.ts';
import type { Change } from '../watch/files.ts';
import { Parser } from './parser.ts';

const SOURCE = /\.(py|[cm]?[jt]sx?)$/;
/** Parsing all the files of a large checkout would delay its restart, so the rest go unparsed. */
const MAX_FILES_AT_ONCE = 50;
const PARSING: Veto = { reason: 'is waiting for its files to be parsed' };

export interface SyntaxCheckOptions {
  system: System;
  /** The folder that the paths in events are relative to. */
  cwd: string;
  onVerdict(): void;
}

/** Under `--fast`, this keeps a save from restarting the worker while its code does not parse. */
export class SyntaxCheck implements Vetoer {
  readonly #options: SyntaxCheckOptions;
  /** The files that are being parsed, each with its newest change. */
  readonly #parsing = new Map<string, Change>();
  readonly #errors = new Map<string, Veto>();
  /**
   * The files that each run has loaded, back to the last run that has booted. A run that has
   * crashed may not have come to all of them.
   */
  #loaded: Set<string>[] = [];
  #newest: { probed: ProbedRun; launch: Launch } | undefined;
  /** The newest `parser` report. It has no compiler if the worker's is not a known one. */
  #reported: string[] = [];
  #parser: Parser | undefined;
  #whenGone = Promise.resolve();

  constructor(options: SyntaxCheckOptions) {
    this.#options = options;
  }

  /** Call this at each start, with no `probed` if the run does not report its code. */
  follow(probed: ProbedRun | undefined, launch: Launch): void {
    this.#newest = probed && { probed, launch };
    if (!probed) return void this.close();
    const files = new Set<string>();
    let reported: string[] | undefined;
    this.#loaded.push(files);
    probed.log.listeners.push(({ kind, fields, isFirst }) => {
      if (kind === 'code') files.add(fields[0] ?? '');
      if (kind === 'parser' && isFirst) reported = fields;
    });
    probed.observers.push(() => {
      if (probed !== this.#newest?.probed) return;
      if (reported && reported.join() !== this.#reported.join()) {
        this.#reported = reported;
        this.#closeParser();
      }
      if (!probed.isUp) return;
      // The parser starts when the boot is over, so that it takes no CPU time from that.
      if (!this.#parser) this.#openParser();
      this.#loaded = [files];
    });
  }

  note(change: Change): void {
    const { path } = change;
    // The install may have brought a compiler that accepts newer syntax.
    if (change.isInstall) this.#closeParser();
    this.#errors.delete(path);
    this.#parsing.delete(path);
    if (this.#parsing.size >= MAX_FILES_AT_ONCE || !this.#isLoaded(path)) return;
    const parser = this.#openParser();
    if (!parser) return;
    this.#parsing.set(path, change);
    void parser.parse(path).then((found) => {
      if (this.#parsing.get(path) !== change) return;
      this.#parsing.delete(path);
      if (found) {
        const error = { path: displayPath(this.#options.cwd, path), ...found };
        const reason = `has a file that does not parse: ${describeSyntaxError(error)}. Fix that and save`;
        this.#errors.set(path, { reason, event: { type: 'syntax-error', ...error } });
      }
      this.#options.onVerdict();
    });
  }

  get veto(): Veto | undefined {
    return this.#parsing.size > 0 ? PARSING : [...this.#errors.values()].at(-1);
  }

  onOverruled(): void {
    this.#errors.clear();
  }

  close(): Promise<void> {
    this.#newest = undefined;
    this.#loaded = [];
    this.#errors.clear();
    this.#closeParser();
    return this.#whenGone;
  }

  #isLoaded(path: string): boolean {
    if (!this.#newest || !SOURCE.test(path)) return false;
    this.#newest.probed.log.refresh();
    const [name, real] = [basename(path), realpathOrNothing(path)];
    const isSame = (each: string): boolean =>
      each.endsWith(name) && realpathOrNothing(each) === real;
    return real !== undefined && this.#loaded.some((files) => [...files].some(isSame));
  }

  #openParser(): Parser | undefined {
    if (this.#parser?.isGone) this.#closeParser();
    if (this.#newest && this.#reported.length > 1)
      this.#parser ??= new Parser(this.#options.system, this.#newest.launch, this.#reported);
    return this.#parser;
  }

  #closeParser(): void {
    const closed = this.#parser?.close();
    this.#parser = undefined;
    if (closed) this.#whenGone = this.#whenGone.then(() => closed);
  }
}
