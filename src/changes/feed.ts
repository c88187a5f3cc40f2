import { peekEnvironment } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import type { Emit, FileChange } from '../events.ts';
import type { ProbedRuns } from '../probe/probed-runs.ts';
import { latestInstall } from '../runtimes/installs.ts';
import { displayPath } from '../util/paths.ts';
import { type Change, kindOf } from '../watch/files.ts';
import { gitActivity } from '../watch/git.ts';
import type { Rules } from '../watch/rules/rules.ts';
import type { Verdict } from '../watch/rules/verdict.ts';
import { Batcher } from './batcher.ts';
import { ExtraFiles } from './extra-files.ts';
import { InstallWatch } from './install-watch.ts';
import { LoadedFiles } from './loaded-files.ts';
import { describeLoop, LoopGuard } from './loop-guard.ts';
import { isCheckOutput, Rechecks } from './rechecks.ts';
import { BootRewrites } from './rewrites.ts';

/** The end of an install counts as a touch of its folder. */
const TOUCH = { before: 0, after: 0, isInferred: false, isEmpty: false, isGenerated: false };

export interface ChangeFeedOptions {
  spec(): WorkerSpec;
  /** The folder that the paths in events are relative to. */
  shownFrom: string;
  emit: Emit;
  /** Resolves when the watcher has published every change made so far. */
  catchUp(): Promise<void>;
  probedRuns: ProbedRuns;
  /** Whether the worker's check was running at that time. */
  wasChecking(at: number): boolean;
  /** The feed's one way out: it leads to `transition` in supervisor/machine.ts. */
  sendToMachine(input: { type: 'change' }): void;
  /** `isBusy` may have turned false. */
  onJudged(): void;
}

/** What the stages need to know of the worker's state. */
export interface Situation {
  isPaused: boolean;
  isChecking: boolean;
  /** The worker waits for a fix: it has ended, or a failed check has left it on old code. */
  isDown: boolean;
  /** When the last run or check began, if it failed. */
  failedTryAt?: number;
}

/**
 * Turns the file changes of one worker into "restart now". A change passes the numbered stages below from top to bottom.
 * A longer rule is in a file of its own, which knows nothing of the other stages or of the worker.
 */
export class ChangeFeed {
  /** When the last change was seen that the check did not write. A check that began later has it covered. */
  editedAt = performance.now();
  readonly #options: ChangeFeedOptions;
  readonly #installs: InstallWatch;
  readonly #extraFiles: ExtraFiles;
  readonly #rewrites = new BootRewrites();
  readonly #batcher: Batcher;
  readonly #loadedFiles: LoadedFiles;
  readonly #loopGuard = new LoopGuard();
  readonly #rechecks = new Rechecks();
  #situation: Situation = { isPaused: false, isChecking: false, isDown: false };
  #downSince = Infinity;
  /** Set while a suspected loop holds the next restart back. A further edit ends the hold early. */
  #hold: { timer: NodeJS.Timeout; onCutShort(): void } | undefined;
  /** Whether the loop guard has already counted the changes that are waiting. */
  #isCounted = false;
  /** The changes that a restart has taken, and that no start has seen yet. */
  readonly #taken = new Map<string, Change>();
  /** Whether the coming start has a cause other than a save. */
  #isAskedFor = false;
  /** The time of the last save behind the coming start, or 0. What a check writes is no save. */
  #savedAt = 0;
  /** When the last run started. Until there is one, the earliest time at which it can. */
  #startedAt = Date.now();

  constructor(options: ChangeFeedOptions) {
    const { spec, probedRuns } = options;
    this.#options = options;
    // Beside the watcher, there are two more sources of changes.
    this.#extraFiles = new ExtraFiles(probedRuns, (change) => this.add(change));
    this.#installs = new InstallWatch(
      () => latestInstall({ ...spec(), env: peekEnvironment(spec()) }),
      ({ path }) => this.add({ ...TOUCH, path, at: Date.now() }),
    );
    this.#batcher = new Batcher({
      debounceMs: () => spec().debounce,
      isGitAtWork: gitActivity(spec().cwd),
      countsRewrite: (change) => change.at > this.#downSince || this.#rewrites.counts(change),
      catchUp: () => options.catchUp().then(() => this.#extraFiles.poll()),
      onQuiet: () => this.#onQuiet(),
    });
    this.#loadedFiles = new LoadedFiles(spec, probedRuns);
  }

  /** Every change comes in here. */
  add(change: Change): void {
    const { spec, wasChecking } = this.#options;
    // 1. A kept worker hears of no change while it runs. A file that is read for the first time counts only if it is newer than the run.
    if (spec().keep && !this.#situation.isDown) return;
    if (change.isInferred && change.at < this.#startedAt) return;
    // 2. A write of the same bytes is no edit, unless the worker is down or booting (rewrites.ts). Nor is the check's output.
    if (this.#batcher.isEdit(change) && !(wasChecking(change.at) && isCheckOutput(change, spec().cwd))) {
      this.editedAt = performance.now();
      this.#isCounted = false;
      this.#hold?.onCutShort();
      this.#endHold();
    }
    // 3. Changes are collected until the files are quiet (batcher.ts). Then `#onQuiet` is called.
    this.#batcher.add(change);
  }

  #onQuiet(): void {
    // 4 and 5, in `#due` below.
    const changes = this.#due();
    this.#options.onJudged();
    if (changes.length === 0) return;
    // 6. A check that is running is cancelled only for an edit, and only a few times in a row (rechecks.ts).
    const verdict = this.#situation.isChecking ? this.#rechecks.duringCheck(this.#edits(changes)) : 'restart';
    if (verdict === 'after-check') this.#batcher.keepEdits();
    // The changes stay here until the machine's `take-changes` effect fetches them.
    if (verdict === 'restart') this.#options.sendToMachine({ type: 'change' });
  }

  #due(): Change[] {
    if (this.#situation.isPaused || this.#hold) return [];
    // 4. Under --imports, files that the worker has not loaded are dropped (loaded-files.ts).
    const { unloaded, own } = this.#loadedFiles.needless(this.#batcher.peek());
    this.#passOver(unloaded);
    this.#passOver(own, true);
    // 5. If the worker seems to restart itself, the restart is held back for a while (loop-guard.ts).
    const changes = this.#batcher.peek();
    if (changes.length === 0 || this.#isCounted) return changes;
    this.#isCounted = true;
    const holdMs = this.#loopGuard.judge(changes);
    if (holdMs === 0) return changes;
    this.#beginHold('worker', changes, holdMs, () => this.#loopGuard.clear());
    return [];
  }

  // The methods from here on are for the worker, which tells the feed what has come of the changes.

  /** Call this after each step of the machine. */
  follow(situation: Situation): void {
    const before = this.#situation;
    this.#situation = situation;
    if (before.isPaused && !situation.isPaused) void this.whenQuiet().then(() => this.#onQuiet());
    if (before.isDown === situation.isDown) return;
    // While a worker waits for a fix, a touch and the end of an install are changes too.
    this.#downSince = situation.isDown ? Date.now() : Infinity;
    if (situation.isDown) this.#installs.start(situation.failedTryAt);
    else this.#installs.stop();
  }

  /** Hands the waiting changes to a restart that begins now. One that was asked for also needs a fresh check. */
  takeForRestart(wasAskedFor: boolean): { changes: FileChange[]; toIgnore?: string } {
    const changes = this.#take();
    if (wasAskedFor) this.editedAt = performance.now();
    this.#isAskedFor ||= wasAskedFor;
    for (const { at } of changes) this.#savedAt = Math.max(this.#savedAt, at);
    return { changes: this.#describe(changes), toIgnore: this.#extraFiles.patternFor(changes) };
  }

  /** Call this when a check has ended. Returns whether an edit made meanwhile calls for another check at once. */
  endCheck(): boolean {
    const edits = this.#edits(this.#due());
    const holdMs = this.#rechecks.afterCheck(edits);
    if (holdMs > 0) this.#beginHold('check', edits, holdMs, () => this.#rechecks.clear());
    else if (edits.length === 0 && !this.#situation.isPaused) this.#take();
    return edits.length > 0 && holdMs === 0;
  }

  /** Whether the files are not quiet yet. */
  get isCollecting(): boolean {
    return this.#batcher.isOpen;
  }

  /** Whether it has changes that may yet restart the worker. */
  get isBusy(): boolean {
    return this.isCollecting || this.#batcher.peek().length > 0;
  }

  /** Whether a pause has kept back a change that concerns the worker. */
  hasEdits(): boolean {
    const changes = this.#batcher.peek();
    const { unloaded, own } = this.#loadedFiles.needless(changes);
    return changes.length > unloaded.length + own.length;
  }

  /** Somebody waits for the saves so far, so they are no loop. It also looks at the files that only it watches. */
  hurry(): void {
    this.#extraFiles.poll();
    this.#loopGuard.clear();
    if (!this.#hold) return;
    this.#hold.onCutShort();
    this.#endHold();
    if (!this.isCollecting) this.#onQuiet();
  }

  whenQuiet(): Promise<void> {
    return this.#batcher.whenQuiet();
  }

  /** The changes that the coming start is for. None if it has another cause too. */
  get save(): Change[] {
    return this.#isAskedFor ? [] : [...this.#taken.values()];
  }

  /** Call this right before a spawn. Returns the files that have changed since the last one, and when they were saved. */
  takeForStart(): { paths: string[]; savedAt: number } {
    const { check, envFile, preboot } = this.#options.spec();
    // The check has run, the env files have been read and the spare has applied the save. So a later change needs a restart of its own.
    if (!check && envFile.length === 0 && !preboot) this.#take();
    const [changes, savedAt] = [[...this.#taken.values()], this.#savedAt];
    this.#taken.clear();
    this.#savedAt = 0;
    this.#isAskedFor = false;
    this.#startedAt = Date.now();
    this.#rewrites.started(this.#startedAt, changes);
    this.#loopGuard.started(this.#startedAt);
    return { paths: changes.map(({ path }) => path), savedAt };
  }

  setRules(rules: Rules): void {
    this.#loadedFiles.setRules(rules);
    this.#extraFiles.setRules(rules);
  }

  /** Refines the verdict of the rules on a file by what the worker has loaded. */
  explain(path: string, usual: Verdict): Verdict {
    return this.#loadedFiles.explain(path, usual);
  }

  close(): void {
    this.#endHold();
    this.#batcher.close();
    this.#extraFiles.close();
  }

  #passOver(changes: Change[], byWorker?: true): void {
    this.#batcher.drop(changes);
    if (changes.length > 0) this.#options.emit({ type: 'not-restarting', changes: this.#describe(changes), byWorker });
  }

  #take(): Change[] {
    this.#endHold();
    this.#loopGuard.ended();
    this.#rewrites.ended();
    const changes = this.#batcher.take();
    for (const change of changes) this.#taken.set(change.path, change);
    return changes;
  }

  #beginHold(writer: 'worker' | 'check', changes: Change[], ms: number, onCutShort: () => void): void {
    const { emit, spec } = this.#options;
    const code = writer === 'worker' ? 'restart-loop' : 'check-writes';
    emit({ type: 'warning', code, message: describeLoop(writer, changes, spec().cwd, ms) });
    const timer = setTimeout(() => {
      this.#endHold();
      this.#onQuiet();
    }, ms);
    this.#hold = { timer, onCutShort };
  }

  #endHold(): void {
    clearTimeout(this.#hold?.timer);
    this.#hold = undefined;
  }

  #edits(changes: Change[]): Change[] {
    return changes.filter((change) => !isCheckOutput(change, this.#options.spec().cwd));
  }

  #describe(changes: Change[]): FileChange[] {
    return changes.map((change) => ({ path: displayPath(this.#options.shownFrom, change.path), kind: kindOf(change) }));
  }
}
