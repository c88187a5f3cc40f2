import type { Cause, FileChange } from '../events.ts';
import type { UsedFiles } from '../imports/used-files.ts';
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
import { type Due, Ledger } from './ledger.ts';
import { LoadedFiles } from './loaded-files.ts';
import { describeLoop, LoopGuard } from './loop-guard.ts';
import { isCheckOutput, Rechecks } from './rechecks.ts';
import { BootRewrites } from './rewrites.ts';
import type { Vetoes } from './vetoes.ts';

export interface ChangeFeedOptions extends FeedContext {
  /** Resolves when the watcher has published every change made so far. */
  catchUp(): Promise<void>;
  usedFiles: UsedFiles;
  vetoes: Vetoes;
  /** Whether the worker's check was running at that time. */
  wasChecking(at: number): boolean;
  /**
   * Called when the ledger's `due` has been set. This is the feed's only way to ask for a restart,
   * and it leads to `transition` in supervisor/machine.ts.
   */
  onDue(): void;
  /** Called when the feed has judged its changes, after which `isBusy` may have turned false. */
  onJudged(): void;
}

/** What the stages need to know of the worker's state. */
export interface Situation {
  isPaused: boolean;
  isChecking: boolean;
  /**
   * Whether the worker waits for a fix: it has ended, or a failed check has left it on old code.
   */
  isDown: boolean;
  /** When the last run or check began, if it failed. */
  failedTryAt?: number;
}

/**
 * Turns the file changes of one worker into "restart now". A change passes the numbered stages
 * below from top to bottom. A longer rule is in a file of its own, which knows nothing of the other
 * stages or of the worker.
 */
export class ChangeFeed {
  /**
   * When the feed last saw a change that the check did not write. A check that began after this
   * time has covered that change.
   */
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
  /** Set while a suspected loop delays the next restart or check. A further edit ends the delay. */
  #delay: { timer: NodeJS.Timeout; onCutShort(): void } | undefined;
  /** Whether the loop guard has already counted the changes that are waiting. */
  #isCountedByLoopGuard = false;
  /** The changes that a restart has taken, and that no start has seen yet. */
  readonly #taken = new Map<string, Change>();
  /**
   * The Python files that have been written since the last start, even with the same bytes. Their
   * bytecode is removed before the next start.
   */
  readonly #writtenPythonFiles = new Set<string>();
  /** The causes of the coming start, other than a save. */
  readonly #otherCauses = new Set<Cause>();
  /** Of the steps that this worker needs, this is the one that has run last. */
  #step: string | undefined;
  /**
   * The time of the last save that led to the coming start, or 0. A build's output is not a save.
   */
  #savedAt = 0;
  /**
   * The last run includes every write before this time. Before any run, it is reworker's launch.
   */
  #includedAt = Date.now();

  constructor(options: ChangeFeedOptions) {
    const { spec, usedFiles } = options;
    this.#options = options;
    // Besides the watcher, there are two more sources of changes.
    this.#extraFiles = new ExtraFiles(usedFiles, (change) => this.add(change));
    this.installs = new InstallWatch({ ...options, onChange: (change) => this.add(change) });
    this.#kept = new KeptChanges(options);
    this.#batcher = new Batcher({
      debounceMs: () => spec().debounce,
      isGitAtWork: gitActivity(spec().cwd),
      countsRewrite: (change) => change.at > this.#downSince || this.#rewrites.counts(change),
      catchUp: () => options.catchUp().then(() => this.#extraFiles.poll()),
      onQuiet: () => this.#onQuiet(),
    });
    this.#loadedFiles = new LoadedFiles(spec, usedFiles);
  }

  /** Every change to a file comes in here. */
  add(change: Change): void {
    const { spec, wasChecking } = this.#options;
    // 1. An inferred change, such as that of a file that is read for the first time, counts only if
    // it is newer than the run. The changes of a kept worker are put aside, unless it is down.
    if (change.isInferred && change.at < this.#includedAt) return;
    if (change.path.endsWith('.py')) this.#writtenPythonFiles.add(change.path);
    if (spec().keep && !this.#situation.isDown) return this.#kept.add(change);
    // 2. An edit calls for a new check, and ends any delay. A write of the same bytes is not an
    // edit, unless the worker is down or booting (rewrites.ts). Nor is the check's output.
    const isEdit = this.#batcher.isEdit(change);
    this.#options.vetoes.note(change, isEdit);
    if (isEdit && !(wasChecking(change.at) && isCheckOutput(change, spec().cwd))) {
      this.editedAt = performance.now();
      this.#isCountedByLoopGuard = false;
      this.#delay?.onCutShort();
      this.#endDelay();
    }
    // 3. Changes are numbered (ledger.ts), and collected until the files are quiet (batcher.ts).
    // Then `#onQuiet` is called.
    this.ledger.addFile();
    this.#batcher.add(change);
  }

  /** Every other cause of a restart comes in here. */
  addCause(cause: Cause): void {
    const { vetoes, onDue } = this.#options;
    this.ledger.addCause(cause);
    if (cause === 'config') vetoes.reportAgain();
    if (this.due) onDue();
    else vetoes.applies();
  }

  /** A step that this worker needs has run. */
  addStep(name: string | undefined): void {
    this.#step = name;
    this.addCause('step');
  }

  /**
   * What calls for a restart now. Under a veto the old run stays, unless the user has asked for the
   * restart, or that run is a spare that was wrong and does no work.
   */
  get due(): Due | undefined {
    const { due } = this.ledger;
    const isVetoed = due && !/^(request|spare)$/.test(due.cause) && this.#options.vetoes.current;
    return isVetoed ? undefined : due;
  }

  /** Call this when a parser or a compiler has given a verdict, which may have ended a veto. */
  onVerdict(): void {
    if (!this.isCollecting) this.#onQuiet();
  }

  /** Call this when a build's files have all been added. They then need no quiet time. */
  onBuilt(): void {
    if (this.isCollecting && this.#options.spec().debounce === undefined) this.#batcher.finish();
    else this.onVerdict();
  }

  #onQuiet(): void {
    const { isChecking } = this.#situation;
    // By now the worker has had time to read the changed files, so changing them back must not
    // cancel the restart. A check is the exception: it may remove its output, and write the same
    // output again much later.
    if (!isChecking) this.#batcher.makeLasting();
    // Stages 4 to 6 are in `#judge`, below.
    const changes = this.#judge();
    this.#options.onJudged();
    this.#options.vetoes.wake();
    // A veto may have kept another cause waiting.
    if (changes.length === 0) return this.due ? this.#options.onDue() : undefined;
    // 7. A check that is running is cancelled only for an edit, and only a few times in a row
    // (rechecks.ts).
    if (!isChecking || this.#rechecks.duringCheck(this.#editsAmong(changes)) === 'restart')
      this.#markDue();
  }

  /**
   * Asks for a restart. The changes stay in the feed until the machine's `take-changes` effect
   * fetches them.
   */
  #markDue(): void {
    this.ledger.markFilesDue();
    this.#options.onDue();
  }

  /** Returns the changes that call for a restart now. */
  #judge(): Change[] {
    // 4. Under --imports, files that the worker has not loaded are dropped (loaded-files.ts).
    const { unloaded, own } = this.#loadedFiles.needless(this.#batcher.peek());
    this.#dropAndReport(unloaded);
    this.#dropAndReport(own, true);
    if (this.#situation.isPaused || this.#delay) return [];
    // 5. The changes wait for as long as the code does not parse or build (vetoes.ts).
    const changes = this.#batcher.peek();
    if (changes.length > 0 && this.#options.vetoes.applies()) return [];
    // 6. If the worker seems to restart itself, the restart is delayed (loop-guard.ts).
    if (changes.length === 0 || this.#isCountedByLoopGuard) return changes;
    this.#isCountedByLoopGuard = true;
    const ms = this.#loopGuard.judge(changes);
    if (ms === 0) return changes;
    this.#beginDelay('worker', changes, ms, () => this.#loopGuard.clear());
    return [];
  }

  // The methods from here on are for the worker, which tells the feed what has come of the changes.

  /** Call this after each transition of the machine. */
  follow(situation: Situation): void {
    const before = this.#situation;
    this.#situation = situation;
    if (before.isPaused && !situation.isPaused)
      void this.#batcher.whenQuiet().then(() => this.#onQuiet());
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

  /**
   * Hands the waiting changes to a restart that begins now. A restart whose cause is not a save
   * cannot reuse an earlier check's result.
   */
  takeForRestart(cause: Cause): { changes: FileChange[]; toIgnore?: string; step?: string } {
    const changes = this.#take();
    this.#kept.take();
    if (cause !== 'change') {
      this.editedAt = performance.now();
      this.#otherCauses.add(cause);
    }
    const saves = this.#options.spec().compiler ? this.#editsAmong(changes) : changes;
    for (const { at } of saves) this.#savedAt = Math.max(this.#savedAt, at);
    const step = cause === 'step' ? this.#step : undefined;
    return {
      changes: this.#describe(changes),
      toIgnore: this.#extraFiles.patternFor(changes),
      step,
    };
  }

  /**
   * Call this when a check has ended. Returns whether its result is still valid. If it is not, an
   * edit has made another check due.
   */
  endCheck(): boolean {
    const edits = this.#editsAmong(this.#judge());
    const ms = this.#rechecks.afterCheck(edits);
    const isOnlyOutput =
      this.#editsAmong(this.#batcher.peek()).length === 0 && !this.ledger.hasOtherCause;
    if (isOnlyOutput) this.#take();
    else if (ms > 0) this.#beginDelay('check', edits, ms, () => this.#rechecks.clear());
    else if (edits.length > 0) this.#markDue();
    return edits.length === 0 || ms > 0;
  }

  /** Whether the feed is still waiting for the files to be quiet. */
  get isCollecting(): boolean {
    return this.#batcher.isOpen;
  }

  /** Whether the feed has changes that may yet restart the worker. */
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

  /** Resolves when the files are quiet and no veto is left. A request overrules bad code. */
  async whenMayStart(signal: AbortSignal): Promise<void> {
    const { vetoes } = this.#options;
    for (;;) {
      await this.#batcher.whenQuiet();
      const isOverruled = !signal.aborted && this.#otherCauses.has('request') && vetoes.overrule();
      if (signal.aborted || isOverruled || !vetoes.applies()) return;
      await vetoes.next();
    }
  }

  /**
   * Looks now for the changes that the watcher does not cover: those of extra files, and installs.
   */
  lookNow(): void {
    this.#extraFiles.poll();
    this.installs.findSites();
    this.installs.look();
  }

  /**
   * Call this before anything is read for a start, such as an env file or a spare's modules.
   * `includes` is the number of the last change that the start will see. `save` lists the changes
   * that led to the start, and is empty if the start has another cause too.
   */
  takeForStart(): { includes: number; save: Change[]; step: string | undefined } {
    // With a check, the waiting changes are not taken. The check has not seen them, so they need a
    // restart of their own.
    if (!this.#options.spec().check) {
      const cause = this.ledger.due?.cause;
      if (cause && cause !== 'change') this.#otherCauses.add(cause);
      this.#take();
      this.#kept.take();
    }
    this.#includedAt = Date.now();
    for (const path of this.#taken.keys()) {
      const message = this.#inheritedEnv?.warningFor(path, this.#options.spec());
      if (message) this.#options.emit({ type: 'warning', code: 'not-applied', message });
    }
    const save = this.#otherCauses.size > 0 ? [] : [...this.#taken.values()];
    const step = this.#otherCauses.has('step') ? this.#step : undefined;
    return { includes: this.ledger.taken, save, step };
  }

  /**
   * Call this right before a spawn. Returns the Python files that have been written since the last
   * spawn, and the time of the save that led to this one.
   */
  onSpawn(): { written: string[]; savedAt: number } {
    const [written, savedAt] = [[...this.#writtenPythonFiles], this.#savedAt];
    this.#rewrites.started(Date.now(), [...this.#taken.values()]);
    this.#loopGuard.started(Date.now());
    this.#writtenPythonFiles.clear();
    this.#taken.clear();
    this.#savedAt = 0;
    this.#otherCauses.clear();
    return { written, savedAt };
  }

  setRules(rules: Rules): void {
    this.#inheritedEnv ??= new InheritedEnv(rules.options.cwd);
    this.#loadedFiles.setRules(rules);
    this.#extraFiles.setRules(rules);
    this.installs.setRules(rules);
  }

  /** Refines `usual`, the rules' verdict on a file, with what the worker has loaded. */
  explain(path: string, usual: Verdict): Verdict {
    return this.#loadedFiles.explain(path, usual);
  }

  close(): void {
    this.#endDelay();
    this.#batcher.close();
    this.#extraFiles.close();
    this.installs.close();
  }

  #dropAndReport(changes: Change[], byWorker?: true): void {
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

  #editsAmong(changes: Change[]): Change[] {
    return changes.filter((change) => !isCheckOutput(change, this.#options.spec().cwd));
  }

  #describe(changes: Change[]): FileChange[] {
    return changes.map((change) => ({
      path: displayPath(this.#options.shownFrom, change.path),
      kind: kindOf(change),
    }));
  }
}
