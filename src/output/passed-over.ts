import type { EventOf, FileChange, ReworkerEvent } from '../events.ts';

type NotRestarting = EventOf<'not-restarting'>;

/** A line is delayed this long, so that every worker has judged the same save by then. */
const MIN_LINE_DELAY_MS = 100;
const MIN_LINE_INTERVAL_MS = 2000;
/** A file is mentioned again only after it has gone unchanged for this long. */
const FORGET_FILE_AFTER_MS = 10_000;

/**
 * Reports the saves that restart nothing under `--imports`, merged into few lines so that they do
 * not flood the log.
 */
export class PassedOver {
  readonly #print: (event: NotRestarting) => void;
  /** For each worker, these are the changes that the next line will report. */
  readonly #waiting = new Map<string | undefined, FileChange[]>();
  /** Records when each worker last ignored a change to each file. The oldest entry comes first. */
  readonly #seenAt = new Map<string, number>();
  readonly #toldOfOwnWrites = new Set<string | undefined>();
  #timer: NodeJS.Timeout | undefined;
  #printedAt = -Infinity;

  constructor(print: (event: NotRestarting) => void) {
    this.#print = print;
  }

  follow(event: ReworkerEvent): void {
    // A line that says "no restart" would be untrue once the worker restarts.
    if (event.type === 'restarting') this.#waiting.delete(event.worker);
    if (event.type !== 'not-restarting') return;
    const { worker, byWorker, changes, time } = event;
    if (byWorker) {
      // Files that a worker writes itself are mentioned only the first time.
      if (!this.#toldOfOwnWrites.has(worker)) this.#print(event);
      this.#toldOfOwnWrites.add(worker);
      return;
    }
    const news = changes.filter(({ path }) => this.#isNews(`${worker}\0${path}`, time));
    if (news.length === 0) return;
    this.#waiting.set(worker, [...(this.#waiting.get(worker) ?? []), ...news]);
    const waitMs = Math.max(MIN_LINE_DELAY_MS, this.#printedAt + MIN_LINE_INTERVAL_MS - Date.now());
    this.#timer ??= setTimeout(() => this.#flush(), waitMs).unref();
  }

  #isNews(key: string, now: number): boolean {
    for (const [each, at] of this.#seenAt) {
      if (now - at < FORGET_FILE_AFTER_MS) break;
      this.#seenAt.delete(each);
    }
    const isKnown = this.#seenAt.delete(key);
    this.#seenAt.set(key, now);
    return !isKnown;
  }

  /** Prints the waiting changes. Workers that have ignored the same changes share a line. */
  #flush(): void {
    this.#timer = undefined;
    this.#printedAt = Date.now();
    const lines = new Map<string, NotRestarting>();
    for (const [name, changes] of this.#waiting) {
      const key = JSON.stringify(changes);
      const worker = lines.has(key) ? `${lines.get(key)?.worker}, ${name}` : name;
      lines.set(key, { type: 'not-restarting', time: Date.now(), worker, changes });
    }
    this.#waiting.clear();
    for (const line of lines.values()) this.#print(line);
  }
}
