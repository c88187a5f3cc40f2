import { reasonOf } from '../errors.ts';
import type { Emit } from '../events.ts';
import { everySecond } from '../util/every-second.ts';
import type { Platform, ProcessInfo } from './platform.ts';

/** What the table needs of a `Tree`. */
export interface Follower {
  /** Whether a process that has just been listed may be one of the tree's. */
  mayOwn(info: ProcessInfo): boolean;
  update(listed: ProcessInfo[]): void;
  /** Called in place of `update` if the processes cannot be listed. */
  keepLastKnown(): void;
}

/**
 * Scans the system's processes on behalf of all runs. Each new process is shown to every tree, but
 * a tree rereads its members only if it has asked for the scan or may own a new process. So a scan
 * costs little while the workers are idle.
 */
export class ProcessTable {
  readonly platform: Platform;
  readonly #emit: Emit;
  readonly #trees = new Set<Follower>();
  /** The scan that has been asked for and has not begun. */
  #next: { asking: Set<Follower>; done: Promise<boolean> } | undefined;
  #cancelPeriodicScan: (() => void) | undefined;
  #hasWarned = false;

  constructor(platform: Platform, emit: Emit = () => {}) {
    this.platform = platform;
    this.#emit = emit;
  }

  add(tree: Follower): void {
    this.#trees.add(tree);
    // A process without a mark can be recognised only while its parent lives, so the table also
    // scans every second without being asked.
    this.#cancelPeriodicScan ??= everySecond(() => void this.scan());
  }

  remove(tree: Follower): void {
    this.#trees.delete(tree);
    if (this.#trees.size > 0) return;
    this.#cancelPeriodicScan?.();
    this.#cancelPeriodicScan = undefined;
  }

  /**
   * All callers in one turn of the event loop share a scan. Resolves to false if the system has
   * given no new listing.
   */
  scan(tree?: Follower): Promise<boolean> {
    this.#next ??= { asking: new Set(), done: this.#scanSoon() };
    if (tree) this.#next.asking.add(tree);
    return this.#next.done;
  }

  /** Scans synchronously. Where listing is slow (macOS), it uses the last listing. */
  scanNow(asking: ReadonlySet<Follower>): boolean {
    const listed = this.#list();
    for (const tree of this.#trees) {
      if (!listed) tree.keepLastKnown();
      else if (asking.has(tree) || listed.some((info) => tree.mayOwn(info))) tree.update(listed);
    }
    return listed !== undefined;
  }

  async #scanSoon(): Promise<boolean> {
    await new Promise((resolve) => setImmediate(resolve));
    const asking = this.#next?.asking ?? new Set();
    this.#next = undefined;
    const isFresh = (await this.platform.refresh?.()) ?? true;
    return this.scanNow(asking) && isFresh;
  }

  #list(): ProcessInfo[] | undefined {
    try {
      return this.platform.list();
    } catch (error) {
      const message = `cannot list the processes: ${reasonOf(error)}. Meanwhile a stop goes by what was known before, and may cut off a job`;
      if (!this.#hasWarned) this.#emit({ type: 'warning', code: 'shortage', message });
      this.#hasWarned = true;
      return undefined;
    }
  }
}
