import {
  contentOf,
  isOftenRewritten,
  newestFolderOf,
  receiptsOf,
  type Site,
  stampOf,
} from '../runtimes/installs.ts';

/** pip leaves a receipt for each package and none for the whole, so an install is over when nothing has moved for this long. */
const QUIET_MS = 800;
/** The longest that one package may take to be unpacked and compiled. */
const UNPACK_TIMEOUT_MS = 30_000;

export interface Install {
  path: string;
  endedAt: number;
  /** False for an install that has left the same packages as before. */
  hasChanged: boolean;
}

/** Follows one site, and tells when an install into it is over. */
export class InstallSite {
  readonly #site: Site;
  #stamp: string | undefined;
  /** The receipts as they were after the last install, and the contents of those that have been read. */
  #receipts: Map<string, number>;
  readonly #contents = new Map<string, string>();
  #restedAt: number;
  /** Set from the first sign of an install until it is over. */
  #moving: { picture: string; seenAt: number; hasReceipts: boolean } | undefined;

  /** Receipts that are newer than `since` belong to an install that has yet to be told. */
  constructor(site: Site, since: number) {
    this.#site = site;
    this.#restedAt = since;
    const stamp = stampOf(site);
    const found = [...receiptsOf(site)];
    this.#receipts = new Map(
      found.filter(([, time]) => time <= since || time > Date.now() + QUIET_MS),
    );
    if (this.#receipts.size === found.length) this.#stamp = stamp;
    for (const path of this.#receipts.keys())
      if (isOftenRewritten(path)) this.#contents.set(path, contentOf(path));
  }

  get isMoving(): boolean {
    return this.#moving !== undefined;
  }

  /** Whether an install has changed receipts, and is not over yet. */
  get isInstalling(): boolean {
    return this.#moving?.hasReceipts === true;
  }

  /** Returns the install, if one has just turned out to be over. */
  look(): Install | undefined {
    const stamp = stampOf(this.#site);
    if (stamp === this.#stamp && !this.#moving) return undefined;
    this.#stamp = stamp;
    const [receipts, newestFolder] = [receiptsOf(this.#site), newestFolderOf(this.#site)];
    const written = [...receipts].filter(([path, time]) => this.#receipts.get(path) !== time);
    const isOneGone = [...this.#receipts.keys()].some((path) => !receipts.has(path));
    // A site that has lost all its receipts is being made anew, as by `npm ci`, and is judged when they are back.
    const hasReceipts = receipts.size > 0 && (written.length > 0 || isOneGone);
    const picture = JSON.stringify([stamp, written, newestFolder]);
    if (picture !== this.#moving?.picture)
      this.#moving = { picture, seenAt: Date.now(), hasReceipts };
    const { seenAt } = this.#moving;
    const isUnpacking = newestFolder > Math.max(this.#restedAt, ...receipts.values());
    if (Date.now() - seenAt < (isUnpacking ? UNPACK_TIMEOUT_MS : QUIET_MS)) return undefined;

    this.#moving = undefined;
    this.#restedAt = Date.now();
    if (!hasReceipts) return undefined;
    this.#receipts = receipts;
    const differing = written.filter(([path]) => this.#readAgain(path));
    const endedAt =
      written.length > 0 ? Math.min(seenAt, Math.max(...written.map(([, time]) => time))) : seenAt;
    for (const path of this.#contents.keys()) if (!receipts.has(path)) this.#contents.delete(path);
    return { path: this.#site.path, endedAt, hasChanged: isOneGone || differing.length > 0 };
  }

  /** Returns whether the receipt's content differs from what was known. */
  #readAgain(path: string): boolean {
    const before = this.#contents.get(path);
    this.#contents.set(path, contentOf(path));
    return before !== this.#contents.get(path);
  }
}
