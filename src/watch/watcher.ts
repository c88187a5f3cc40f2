import { setImmediate as nextTurn } from 'node:timers/promises';
import { ReworkerError } from '../errors.ts';
import type { Emit } from '../events.ts';
import { displayPath } from '../util/paths.ts';
import { count } from '../util/text.ts';
import type { Change } from './files.ts';
import type { Folder } from './folder.ts';
import { isRuleFile } from './rules/facts.ts';
import { isGitIgnored } from './rules/folder-rules.ts';
import type { Rules } from './rules/rules.ts';
import { ScanQueue } from './scan-queue.ts';
import { Snapshot } from './snapshot.ts';
import { type PollOptions, Router } from './sources/router.ts';
import type { HintKind } from './sources/source.ts';
import { largestFolders } from './summary.ts';

export interface Size {
  files: number;
  folders: number;
}

const LARGE: Size = { files: 3000, folders: 300 };
const TOO_LARGE: Size = { files: 300_000, folders: 30_000 };
/**
 * After this many events within `FLOOD_WINDOW_MS`, every folder is compared with the disk, because
 * the kernel drops events silently when its queue is full. Filling it takes many more than this.
 */
const FLOOD_EVENTS = 1000;
const FLOOD_WINDOW_MS = 500;
/**
 * An editor may empty a .gitignore before it writes the new text. This delay lets it finish, since
 * an empty .gitignore would make reworker scan every ignored folder.
 */
const RULE_FILE_DELAY_MS = 50;
const SHORTAGE_RETRY_DELAY_MS = 500;

export interface Subscription {
  rules: Rules;
  onChange(change: Change): void;
}

export interface WatcherOptions {
  cwd: string;
  emit: Emit;
  /** Called when there are too many files or folders to watch. The watcher has closed by then. */
  onRefusal(error: ReworkerError): void;
  large?: Size;
  tooLarge?: Size;
}

/**
 * Keeps one snapshot up to date from the event sources, and publishes its changes. Any number of
 * subscribers share it, each with its own rules.
 */
export class Watcher {
  readonly snapshot: Snapshot;
  readonly #options: WatcherOptions;
  readonly #queue: ScanQueue;
  readonly #router: Router;
  readonly #timers = new Set<NodeJS.Timeout>();
  readonly #skippedPaths = new Set<string>();
  #subscriptions: Subscription[] = [];
  #idleWaiters: (() => void)[] = [];
  /** The folders that a shortage has kept from being read. */
  readonly #toRetry = new Set<Folder>();
  #hasWarnedOfShortage = false;
  #startingSources = 0;
  #recentEventCount = 0;

  /**
   * Any file that is written after this call counts as a change, however late the scan reads it.
   */
  constructor(options: WatcherOptions) {
    this.#options = options;
    this.#queue = new ScanQueue({
      snapshot: () => this.snapshot,
      afterSlice: (state) => this.#afterSlice(state),
    });
    const skip = (path: string, reason: string): void => this.#skip(path, reason);
    this.#router = new Router({
      hint: (folder, name, kind) => this.#hint(folder, name, kind),
      whenLooked: () => this.#queue.whenLooked(),
      polling: (path, reason) =>
        options.emit({ type: 'polling', path: displayPath(options.cwd, path), reason }),
      skip,
    });
    this.snapshot = new Snapshot(
      {
        publish: (change, ruleSets) => {
          for (const { rules, onChange } of this.#subscriptions) {
            const ruleSet = ruleSets.find((ruleSet) => ruleSet.rules === rules);
            if (ruleSet) onChange({ ...change, isGenerated: isGitIgnored(ruleSet, change.path) });
          }
        },
        watch: (folder) => this.#router.watch(folder),
        watchLinks: (folder) => this.#router.watchLinks(folder),
        isMounted: (folder, name) => this.#router.isMounted(folder, name),
        listLater: (folder, afterMs) =>
          afterMs ? this.#later(afterMs, () => this.#queue.list(folder)) : this.#queue.list(folder),
        retry: (folder, shortage) => this.#retry(folder, shortage),
        readLater: (folder) => this.#queue.read(folder),
        skip,
      },
      Date.now() + 1,
    );
  }

  /**
   * Replaces the subscribers. Resolves when every file has been read and every folder is watched.
   */
  subscribe(subscriptions: Subscription[], poll: PollOptions): Promise<void> {
    const previous = this.#subscriptions;
    // A folder keeps the old rules until the scan reaches it. The old subscribers stay until the
    // scan is done, so that such a folder's changes still reach them.
    this.#subscriptions = [...previous, ...subscriptions];
    this.#router.configure(poll);
    this.snapshot.setRules(subscriptions.map(({ rules }) => rules));
    return new Promise<void>((resolve) => this.#idleWaiters.push(resolve)).then(() => {
      this.#subscriptions = this.#subscriptions.filter(
        (subscription) => !previous.includes(subscription),
      );
    });
  }

  /** Resolves when the changes made so far have been published. */
  async catchUp(): Promise<void> {
    // One turn of the event loop delivers the events that the kernel has queued.
    await nextTurn();
    this.#router.sweep();
    await this.#queue.whenLooked();
  }

  /** Works like `catchUp`, but compares every folder with the disk, so it relies on no event. */
  compareAll(): Promise<void> {
    for (const folder of this.snapshot.top.subtree()) this.#queue.list(folder);
    return this.#queue.whenLooked();
  }

  get sources(): string[] {
    return this.#router.sourcesInUse();
  }

  close(): void {
    this.#queue.close();
    this.#subscriptions = [];
    for (const timer of this.#timers) clearTimeout(timer);
    for (const folder of this.snapshot.top.subtree()) folder.stopWatching();
  }

  #hint(folder: Folder, name: string | undefined, kind: HintKind): void {
    if (name !== undefined && !isRuleFile(name) && !folder.looksAt(name)) return;
    if (name === undefined) this.#queue.list(folder);
    else this.#queue.look(folder, name, kind);
    if (name === undefined || kind === 'check') return;
    if (isRuleFile(name)) this.#later(RULE_FILE_DELAY_MS, () => this.#queue.list(folder));
    if (this.#recentEventCount++ === 0)
      this.#later(FLOOD_WINDOW_MS, () => this.#recoverFromFlood());
  }

  #recoverFromFlood(): void {
    const wasFlood = this.#recentEventCount >= FLOOD_EVENTS;
    if (!wasFlood) {
      this.#recentEventCount = 0;
      return;
    }
    // The next comparison waits at least four times as long as this one takes. Until then the count
    // stays above zero, so that `#hint` starts no second timer.
    this.#recentEventCount = 1;
    const startedAt = performance.now();
    void this.compareAll().then(() => {
      this.#later(Math.max(FLOOD_WINDOW_MS, 4 * (performance.now() - startedAt)), () =>
        this.#recoverFromFlood(),
      );
    });
  }

  #afterSlice({ isAllListed, isIdle }: { isAllListed: boolean; isIdle: boolean }): void {
    const { large = LARGE, tooLarge = TOO_LARGE } = this.#options;
    const exceeds = ({ files, folders }: Size): boolean =>
      this.snapshot.files.count > files || this.snapshot.folderCount > folders;
    if (exceeds(tooLarge)) {
      this.#refuse(tooLarge);
      return;
    }
    if (exceeds(large)) this.#router.treatAsLarge();
    const starting = isAllListed ? this.#router.start() : undefined;
    if (starting) {
      this.#startingSources++;
      void starting.then(() => {
        this.#startingSources--;
        this.#queue.wake();
      });
    }
    const isComplete = isIdle && this.#startingSources === 0 && this.#toRetry.size === 0;
    if (isComplete) for (const resolve of this.#idleWaiters.splice(0)) resolve();
  }

  #refuse({ files, folders }: Size): void {
    const { cwd, onRefusal } = this.#options;
    const largest = largestFolders(this.snapshot.top, 3).map(({ path }) => displayPath(cwd, path));
    this.close();
    onRefusal(
      new ReworkerError(
        `more than ${count(files, 'file')} or ${count(folders, 'folder')} to watch from ${cwd} (largest so far: ${largest.join(', ')}). Start in the project's folder, or narrow it with --watch or --ignore.`,
      ),
    );
  }

  #retry(folder: Folder, shortage: string): void {
    const message = `cannot read the watched folders: ${shortage}. Saves may go unnoticed until that passes`;
    if (!this.#hasWarnedOfShortage)
      this.#options.emit({ type: 'warning', code: 'shortage', message });
    this.#hasWarnedOfShortage = true;
    if (this.#toRetry.size === 0) {
      this.#later(SHORTAGE_RETRY_DELAY_MS, () => {
        for (const each of this.#toRetry) this.#queue.list(each);
        this.#toRetry.clear();
      });
    }
    this.#toRetry.add(folder);
  }

  #skip(path: string, reason: string): void {
    if (this.#skippedPaths.has(path)) return;
    this.#skippedPaths.add(path);
    const message = `skipping ${displayPath(this.#options.cwd, path)}: ${reason}`;
    this.#options.emit({ type: 'warning', code: 'skipped-path', message });
  }

  #later(ms: number, action: () => void): void {
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      action();
    }, ms).unref();
    this.#timers.add(timer);
  }
}
