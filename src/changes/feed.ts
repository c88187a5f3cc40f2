import type { Cause, FileChange } from '../events.ts';
import type { ProbedRuns } from '../imports/probed-runs.ts';
import { displayPath } from '../util/paths.ts';
import { type Change, kindOf } from '../watch/files.ts';
import { gitActivity } from '../watch/git.ts';
import type { Rules } from '../watch/rules/rules.ts';
import type { Verdict } from '../watch/rules/verdict.ts';
import { Batcher } from './batcher.ts';
import { ExtraFiles } from './extra-files.ts';
import type { FeedContext } from './feed-context.ts';
import { InheritedEnv } from './inherited-env.ts';
import { InstallWatch } from './install-watch.ts';
import { KeptChanges } from './kept-changes.ts';
import { Ledger } from './ledger.ts';
import { LoadedFiles } from './loaded-files.ts';
import { describeLoop, LoopGuard } from './loop-guard.ts';
import { isCheckOutput, Rechecks } from './rechecks.ts';
import { BootRewrites } from './rewrites.ts';

export interface ChangeFeedOptions extends FeedContext {
  /** Resolves when the watcher has published every change made so far. */
  catchUp(): Promise<void>;
  probedRuns: ProbedRuns;
  /** Whether the worker's check was running at that time. */
  wasChecking(at: number): boolean;
  /** The feed's one way out: the ledger's `due` has been set. It leads to `transition` in supervisor/machine.ts. */
  onDue(): void;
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
  readonly ledger = new Ledger(() => !this.#batcher.isEmpty);
  readonly installs: InstallWatch;
  readonly #options: ChangeFeedOptions;
  readonly #kept: KeptChanges;
  readonly #extraFiles: ExtraFiles;
  readonly #rewrites = new BootRewrites();
  readonly #batcher: Batcher;
  readonly #loadedFiles: LoadedFiles;
  readonly #loopGuard = new LoopGuard();
  readonly #rechecks = new Rechecks();
  #situation: Situation = { isPaused: false, isChecking: false, isDown: false };
  #downSince = Infinity;
  #inheritedEnv: InheritedEnv | undefined;
  /** Set while a suspected loop holds the next restart back. A further edit ends the hold early. */
  #delay: { timer: NodeJS.Timeout; onCutShort(): void } | undefined;
  /** Whether the loop guard has already counted the changes that are waiting. */
  #isCounted = false;
  /** The changes that a restart has taken, and that no start has seen yet. */
  readonly #taken = new Map<string, Change>();
  /** The Python files that have been written since the last start, with the same bytes too. */
  readonly #written = new Set<string>();
  /** Whether the coming start has a cause other than a save. */
  #isAskedFor = false;
  /** The time of the last save behind the coming start, or 0. What a check writes is no save. */
  #savedAt = 0;
  /** The last run includes all that was written before this. Until there is one, it is the launch. */
  #includedAt = Date.now();

  constructor(options: ChangeFeedOptions) {
    const { spec, probedRuns } = options;
    this.#options = options;
    // Beside the watcher, there are two more sources of changes.
    this.#extraFiles = new ExtraFiles(probedRuns, (change) => this.add(change));
    this.installs = new InstallWatch({ ...options, onChange: (change) => this.add(change) });
    this.#kept = new KeptChanges(options);
    this.#batcher = new Batcher({
      debounceMs: () => spec().debounce,
      isGitAtWork: gitActivity(spec().cwd),
      countsRewrite: (change) => change.at > this.#downSince || this.#rewrites.counts(change),
      catchUp: () => options.catchUp().then(() => this.#extraFiles.poll()),
      onQuiet: () => this.#onQuiet(),
    });
    this.#loadedFiles = new LoadedFiles(spec, probedRuns);
  }

  /** Every change to a file comes in here. */
  add(change: Change): void {
    const { spec, wasChecking } = this.#options;
    // 1. A file that is read for the first time counts only if it is newer than the run. A kept worker's changes are put aside.
    if (change.isInferred && change.at < this.#includedAt) return;
    if (change.path.endsWith('.py')) this.#written.add(change.path);
    if (spec().keep && !this.#situation.isDown) return this.#kept.add(change);
    // 2. A write of the same bytes is no edit, unless the worker is down or booting (rewrites.ts). Nor is the check's output.
    if (
      this.#batcher.isEdit(change) &&
      !(wasChecking(change.at) && isCheckOutput(change, spec().cwd))
    ) {
      this.editedAt = performance.now();
      this.#isCounted = false;
      this.#delay?.onCutShort();
      this.#endDelay();
    }
    // 3. Changes are numbered (ledger.ts), and collected until the files are quiet (batcher.ts). Then `#onQuiet` is called.
    this.ledger.addFile();
    this.#batcher.add(change);
  }

  /** Every other cause of a restart comes in here. */
  addCause(cause: Cause): void {
    this.ledger.addCause(cause);
    this.#options.onDue();
  }

  #onQuiet(): void {
    const { isChecking } = this.#situation;
    // A check may remove its output and write it again, and take long over that. Otherwise the worker has had time to read.
    if (!isChecking) this.#batcher.makeLasting();
    // 4 and 5, in `#judge` below.
    const changes = this.#judge();
    this.#options.onJudged();
    if (changes.length === 0) return;
    // 6. A check that is running is cancelled only for an edit, and only a few times in a row (rechecks.ts).
    if (!isChecking || this.#rechecks.duringCheck(this.#edits(changes)) === 'restart')
      this.#markDue();
  }

  /** The changes stay here until the machine's `take-changes` effect fetches them. */
  #markDue(): void {
    this.ledger.markFilesDue();
    this.#options.onDue();
  }

  /** Returns the changes that call for a restart now. */
  #judge(): Change[] {
    // 4. Under --imports, files that the worker has not loaded are dropped (loaded-files.ts).
    const { unloaded, own } = this.#loadedFiles.needless(this.#batcher.peek());
    this.#passOver(unloaded);
    this.#passOver(own, true);
    if (this.#situation.isPaused || this.#delay) return [];
    // 5. If the worker seems to restart itself, the restart is held back for a while (loop-guard.ts).
    const changes = this.#batcher.peek();
    if (changes.length === 0 || this.#isCounted) return changes;
    this.#isCounted = true;
    const ms = this.#loopGuard.judge(changes);
    if (ms === 0) return changes;
    this.#beginDelay('worker', changes, ms, () => this.#loopGuard.clear());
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
    if (situation.isDown) this.installs.onDown(situation.failedTryAt);
    else this.installs.onUp();
  }

  /** Call this when the config has been read again. */
  onConfigEdit(): void {
    if (!this.#options.spec().keep) for (const change of this.#kept.take()) this.add(change);
  }

  /** Hands the waiting changes to a restart that begins now. One that was asked for also needs a fresh check. */
  takeForRestart(wasAskedFor: boolean): { changes: FileChange[]; toIgnore?: string } {
    const changes = this.#take();
    this.#kept.take();
    if (wasAskedFor) this.editedAt = performance.now();
    this.#isAskedFor ||= wasAskedFor;
    for (const { at } of changes) this.#savedAt = Math.max(this.#savedAt, at);
    return { changes: this.#describe(changes), toIgnore: this.#extraFiles.patternFor(changes) };
  }

  /** Call this when a check has ended. Returns whether its result stands. If not, an edit has made another check due. */
  endCheck(): boolean {
    const edits = this.#edits(this.#judge());
    const ms = this.#rechecks.afterCheck(edits);
    const isOnlyOutput =
      this.#edits(this.#batcher.peek()).length === 0 && !this.ledger.hasOtherCause;
    if (isOnlyOutput) this.#take();
    else if (ms > 0) this.#beginDelay('check', edits, ms, () => this.#rechecks.clear());
    else if (edits.length > 0) this.#markDue();
    return edits.length === 0 || ms > 0;
  }

  /** Whether the files are not quiet yet. */
  get isCollecting(): boolean {
    return this.#batcher.isOpen;
  }

  /** Whether it has changes that may yet restart the worker. */
  get isBusy(): boolean {
    return this.isCollecting || this.ledger.isWaiting;
  }

  /** `status --wait` shows that the saves so far were meant, so the loop guard forgets them. */
  hurry(): void {
    this.#loopGuard.clear();
    if (!this.#delay) return;
    this.#delay.onCutShort();
    this.#endDelay();
    if (!this.isCollecting) this.#onQuiet();
  }

  whenQuiet(): Promise<void> {
    return this.#batcher.whenQuiet();
  }

  /** Compares with the disk what the watcher does not cover. */
  lookNow(): void {
    this.#extraFiles.poll();
    this.installs.findSites();
    this.installs.look();
  }

  /**
   * Call this before anything is read for a start, such as an env file or a spare's modules. `includes` is the number of the last
   * change that the start will see. `save` has the changes that it is for, and is empty if it has another cause too.
   */
  takeForStart(): { includes: number; save: Change[] } {
    // A change that the check has not seen needs a restart of its own.
    if (!this.#options.spec().check) {
      this.#isAskedFor ||= this.ledger.hasOtherCause;
      this.#take();
      this.#kept.take();
    }
    this.#includedAt = Date.now();
    for (const path of this.#taken.keys()) {
      const message = this.#inheritedEnv?.warningFor(path, this.#options.spec());
      if (message) this.#options.emit({ type: 'warning', code: 'not-applied', message });
    }
    return { includes: this.ledger.taken, save: this.#isAskedFor ? [] : [...this.#taken.values()] };
  }

  /** Call this right before a spawn. Returns the Python files that have been written since the last, and the time of the save. */
  onSpawn(): { written: string[]; savedAt: number } {
    const [written, savedAt] = [[...this.#written], this.#savedAt];
    this.#rewrites.started(Date.now(), [...this.#taken.values()]);
    this.#loopGuard.started(Date.now());
    this.#written.clear();
    this.#taken.clear();
    this.#savedAt = 0;
    this.#isAskedFor = false;
    return { written, savedAt };
  }

  setRules(rules: Rules): void {
    this.#inheritedEnv ??= new InheritedEnv(rules.options.cwd);
    this.#loadedFiles.setRules(rules);
    this.#extraFiles.setRules(rules);
    this.installs.setRules(rules);
  }

  /** Refines the verdict of the rules on a file by what the worker has loaded. */
  explain(path: string, usual: Verdict): Verdict {
    return this.#loadedFiles.explain(path, usual);
  }

  close(): void {
    this.#endDelay();
    this.#batcher.close();
    this.#extraFiles.close();
    this.installs.close();
  }

  #passOver(changes: Change[], byWorker?: true): void {
    this.#batcher.drop(changes);
    if (changes.length > 0)
      this.#options.emit({ type: 'not-restarting', changes: this.#describe(changes), byWorker });
  }

  #take(): Change[] {
    this.#endDelay();
    this.#loopGuard.ended();
    this.#rewrites.ended();
    this.ledger.take();
    const changes = this.#batcher.take();
    for (const change of changes) this.#taken.set(change.path, change);
    return changes;
  }

  #beginDelay(
    writer: 'worker' | 'check',
    changes: Change[],
    ms: number,
    onCutShort: () => void,
  ): void {
    const { emit, spec } = this.#options;
    const code = writer === 'worker' ? 'restart-loop' : 'check-writes';
    emit({ type: 'warning', code, message: describeLoop(writer, changes, spec().cwd, ms) });
    const timer = setTimeout(() => {
      this.#endDelay();
      this.#onQuiet();
    }, ms);
    this.#delay = { timer, onCutShort };
  }

  #endDelay(): void {
    clearTimeout(this.#delay?.timer);
    this.#delay = undefined;
  }

  #edits(changes: Change[]): Change[] {
    return changes.filter((change) => !isCheckOutput(change, this.#options.spec().cwd));
  }

  #describe(changes: Change[]): FileChange[] {
    return changes.map((change) => ({
      path: displayPath(this.#options.shownFrom, change.path),
      kind: kindOf(change),
    }));
  }
}
