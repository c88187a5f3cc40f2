import type { EventOf, FileChange, ReworkerEvent } from '../events.ts';

type Passed = EventOf<'not-restarting'>;

/** Long enough for every worker to have judged the same save. */
const GATHER_MS = 100;
const BETWEEN_LINES_MS = 2000;
/** A file gets another line once it has been left alone for this long. */
const REST_MS = 10_000;

/** Folds the saves that `--imports` passes over into few lines. */
export class PassedOver {
  readonly #print: (event: Passed) => void;
  /** By worker, the changes that wait for the next line. */
  readonly #waiting = new Map<string | undefined, FileChange[]>();
  /** When each worker last passed over each file, the oldest first. */
  readonly #seenAt = new Map<string, number>();
  readonly #hasWritten = new Set<string | undefined>();
  #timer: NodeJS.Timeout | undefined;
  #printedAt = -Infinity;

  constructor(print: (event: Passed) => void) {
    this.#print = print;
  }

  follow(event: ReworkerEvent): void {
    // After a restart, the line would be untrue.
    if (event.type === 'restarting') this.#waiting.delete(event.worker);
    if (event.type !== 'not-restarting') return;
    const { worker, byWorker, changes, time } = event;
    if (byWorker) {
      // A job's own output is mentioned once.
      if (!this.#hasWritten.has(worker)) this.#print(event);
      this.#hasWritten.add(worker);
      return;
    }
    const news = changes.filter(({ path }) => this.#isNews(`${worker}\0${path}`, time));
    if (news.length === 0) return;
    this.#waiting.set(worker, [...(this.#waiting.get(worker) ?? []), ...news]);
    const waitMs = Math.max(GATHER_MS, this.#printedAt + BETWEEN_LINES_MS - Date.now());
    this.#timer ??= setTimeout(() => this.#flush(), waitMs).unref();
  }

  #isNews(key: string, now: number): boolean {
    for (const [each, at] of this.#seenAt) {
      if (now - at < REST_MS) break;
      this.#seenAt.delete(each);
    }
    const isKnown = this.#seenAt.delete(key);
    this.#seenAt.set(key, now);
    return !isKnown;
  }

  /** Workers that have passed over the same files share a line. */
  #flush(): void {
    this.#timer = undefined;
    this.#printedAt = Date.now();
    const lines = new Map<string, Passed>();
    for (const [name, changes] of this.#waiting) {
      const key = JSON.stringify(changes);
      const worker = lines.has(key) ? `${lines.get(key)?.worker}, ${name}` : name;
      lines.set(key, { type: 'not-restarting', time: Date.now(), worker, changes });
    }
    this.#waiting.clear();
    for (const line of lines.values()) this.#print(line);
  }
}
