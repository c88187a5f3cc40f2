import {
  contentOf,
  isOftenRewritten,
  newestFolderOf,
  receiptsOf,
  type Site,
  stampOf,
} from '../runtimes/installs.ts';

/**
 * An install is over when the site has not changed for this long. There is no better sign, because
 * pip leaves a receipt for each package and none for the whole install.
 */
const INSTALL_QUIET_MS = 800;
/** The longest that one package may take to be unpacked and compiled. */
const UNPACK_TIMEOUT_MS = 30_000;

export interface Install {
  path: string;
  endedAt: number;
  /** False for an install that has left the same packages as before. */
  hasChanged: boolean;
}

/**
 * Follows one site, which is a place that packages are installed into, and tells when an install
 * there is over. It goes by receipts: the files that a package manager writes when it has finished.
 */
export class InstallSite {
  readonly #site: Site;
  #stamp: string | undefined;
  /**
   * The time of each receipt after the last install. `#contents` has a hash of those that were
   * read.
   */
  #receipts: Map<string, number>;
  readonly #contents = new Map<string, string>();
  #lastQuietAt: number;
  /** Set from the first sign of an install until it is over. */
  #activity: { signature: string; seenAt: number; hasChangedReceipts: boolean } | undefined;

  /** A receipt that is newer than `since` belongs to an install that `look` has yet to report. */
  constructor(site: Site, since: number) {
    this.#site = site;
    this.#lastQuietAt = since;
    const stamp = stampOf(site);
    const found = [...receiptsOf(site)];
    this.#receipts = new Map(
      found.filter(([, time]) => time <= since || time > Date.now() + INSTALL_QUIET_MS),
    );
    if (this.#receipts.size === found.length) this.#stamp = stamp;
    for (const path of this.#receipts.keys())
      if (isOftenRewritten(path)) this.#contents.set(path, contentOf(path));
  }

  get isChanging(): boolean {
    return this.#activity !== undefined;
  }

  /** Whether an install has changed receipts, and is not over yet. */
  get isInstalling(): boolean {
    return this.#activity?.hasChangedReceipts === true;
  }

  /** Returns the install, if one has just turned out to be over. */
  look(): Install | undefined {
    const stamp = stampOf(this.#site);
    if (stamp === this.#stamp && !this.#activity) return undefined;
    this.#stamp = stamp;
    const [receipts, newestFolder] = [receiptsOf(this.#site), newestFolderOf(this.#site)];
    const written = [...receipts].filter(([path, time]) => this.#receipts.get(path) !== time);
    const hasLostReceipt = [...this.#receipts.keys()].some((path) => !receipts.has(path));
    // A site that has lost all its receipts is being rebuilt, as by `npm ci`. It is judged when the
    // receipts are back.
    const hasChangedReceipts = receipts.size > 0 && (written.length > 0 || hasLostReceipt);
    const signature = JSON.stringify([stamp, written, newestFolder]);
    if (signature !== this.#activity?.signature)
      this.#activity = { signature, seenAt: Date.now(), hasChangedReceipts };
    const { seenAt } = this.#activity;
    const isUnpacking = newestFolder > Math.max(this.#lastQuietAt, ...receipts.values());
    if (Date.now() - seenAt < (isUnpacking ? UNPACK_TIMEOUT_MS : INSTALL_QUIET_MS))
      return undefined;

    this.#activity = undefined;
    this.#lastQuietAt = Date.now();
    if (!hasChangedReceipts) return undefined;
    this.#receipts = receipts;
    const differing = written.filter(([path]) => this.#readAgain(path));
    const endedAt =
      written.length > 0 ? Math.min(seenAt, Math.max(...written.map(([, time]) => time))) : seenAt;
    for (const path of this.#contents.keys()) if (!receipts.has(path)) this.#contents.delete(path);
    return { path: this.#site.path, endedAt, hasChanged: hasLostReceipt || differing.length > 0 };
  }

  /** Returns whether the receipt's content differs from what was known. */
  #readAgain(path: string): boolean {
    const before = this.#contents.get(path);
    this.#contents.set(path, contentOf(path));
    return before !== this.#contents.get(path);
  }
}
