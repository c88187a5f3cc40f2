import { stripVTControlCharacters } from 'node:util';
import { isCheckOutput } from '../changes/rechecks.ts';
import type { Veto } from '../changes/vetoes.ts';
import { type KnownCompiler, ROWS } from '../runtimes/known-programs.ts';
import type { Change } from '../watch/files.ts';

/**
 * No compiler says that it has no use for a file. So a save waits only this long for a build to
 * begin. tsc begins within 250 ms, and esbuild, which polls, within 2 s.
 */
const BEGIN_TIMEOUT_MS = 3000;
/** A build of an unknown compiler is over when its files have been quiet for this long. */
const QUIET_BUILT_FILES_MS = 250;
const KNOWN = ROWS.flatMap(({ compiler }) => compiler ?? []);
const TYPESCRIPT = /(?<!\.d)\.[cm]?tsx?$/;
const MAY_BE_OUTPUT = /\.(d\.[cm]?ts|[cm]?js|json)$/;
const BUILDING: Veto = { reason: 'is waiting for its compiler' };

export interface BuildsOptions {
  cwd: string;
  /** Resolves when the watcher has published every change made so far. */
  catchUp(): Promise<void>;
  /** Resolves when the compiler uses no more CPU time, or as soon as `isOver` returns true. */
  whenAtRest(isOver: () => boolean): Promise<void>;
  onUnknown(): void;
  onVerdict(): void;
}

/**
 * Follows the builds of one run of a compiler, by its output and by the saves. A compiler is known
 * by its lines and not by its command, because a script or a config file may choose another.
 */
export class Builds {
  /** Whether a build has ended since the compiler started. */
  hasBuilt = false;
  readonly #options: BuildsOptions;
  /** This is set once the compiler has printed a line that reworker knows. */
  #known: KnownCompiler | undefined;
  /** The newest build. It ends when its files have been published. */
  #build: { begunAt: number; endedAt?: number; error?: string; lastWriteAt?: number };
  #failure: Veto | undefined;
  /** The time of the newest save that the compiler is expected to build. */
  #savedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: BuildsOptions) {
    this.#options = options;
    this.#build = { begunAt: Date.now() };
    void this.#guessEnd();
  }

  get veto(): Veto | undefined {
    const { begunAt, endedAt } = this.#build;
    return endedAt === undefined || this.#savedAt > begunAt ? BUILDING : this.#failure;
  }

  onLine(raw: string): void {
    const line = stripVTControlCharacters(raw).trim();
    this.#known ??= KNOWN.find(({ begun, ended }) => begun.test(line) || ended.test(line));
    if (this.#known?.begun.test(line)) this.#build = { begunAt: Date.now() };
    // esbuild's first build has no line for its beginning, so its errors come before it is known.
    const isError = (this.#known ? [this.#known] : KNOWN).some(({ error }) => error.test(line));
    if (isError) this.#build.error ??= line;
    if (this.#known?.ended.test(line)) void this.#end();
  }

  note(change: Change): void {
    const { path, at } = change;
    const { endedAt = Infinity } = this.#build;
    const isInOrBeforeBuild = at <= endedAt;
    // No compiler writes TypeScript, so that is a source even where git ignores it.
    const isOutput = !TYPESCRIPT.test(path) && isCheckOutput(change, this.#options.cwd);
    if (isOutput) {
      if (change.after !== undefined) this.#build.lastWriteAt = Date.now();
    } else if (!this.#known) {
      if (!this.hasBuilt || (isInOrBeforeBuild && endedAt !== Infinity)) return;
      this.#build = { begunAt: Date.now() };
      void this.#guessEnd();
    } else if (this.#known.inputs.test(path) && !(isInOrBeforeBuild && MAY_BE_OUTPUT.test(path))) {
      this.#savedAt = Math.max(this.#savedAt, at);
      this.#waitForBegin();
    }
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#build = { begunAt: Infinity };
  }

  async #guessEnd(): Promise<void> {
    const build = this.#build;
    const isMoot = (): boolean => this.#known !== undefined || build !== this.#build;
    // At its start, a known compiler may write files long before its first line.
    const isQuiet = (): boolean =>
      this.hasBuilt && Date.now() - (build.lastWriteAt ?? Infinity) > QUIET_BUILT_FILES_MS;
    await this.#options.whenAtRest(() => isMoot() || isQuiet());
    if (isMoot()) return;
    if (!this.hasBuilt) this.#options.onUnknown();
    build.error = undefined;
    await this.#end();
  }

  async #end(): Promise<void> {
    const [build, endedAt] = [this.#build, Date.now()];
    await this.#options.catchUp();
    if (build !== this.#build) return;
    const { error } = build;
    build.endedAt = endedAt;
    this.hasBuilt = true;
    this.#failure = error
      ? {
          reason: `has a build that has failed, with "${error}". Fix that and save`,
          event: { type: 'build-failed', error },
        }
      : undefined;
    this.#waitForBegin();
    this.#options.onVerdict();
  }

  #waitForBegin(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      const { begunAt, endedAt } = this.#build;
      if (endedAt === undefined || this.#savedAt <= begunAt) return;
      this.#savedAt = 0;
      this.#options.onVerdict();
    }, BEGIN_TIMEOUT_MS).unref();
  }
}
