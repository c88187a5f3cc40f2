import { peekEnvironment } from '../config/environment.ts';
import { sitesOf } from '../runtimes/installs.ts';
import { msToNextSecond } from '../util/every-second.ts';
import type { Change } from '../watch/files.ts';
import { rulesAt } from '../watch/rules/folder-rules.ts';
import type { Rules } from '../watch/rules/rules.ts';
import { type FeedContext, warnNotApplied } from './feed-context.ts';
import { type Install, InstallSite } from './install-site.ts';

const LOOK_INTERVAL_DURING_INSTALL_MS = 200;
const MAX_LOOK_BACK_MS = 60_000;

export interface InstallWatchOptions extends FeedContext {
  onChange(change: Change): void;
  /** Called after a look during an install, when `isInstalling` may have turned false. */
  onJudged(): void;
}

/**
 * Reports each install of a worker's libraries as a change. It reads the receipts that package
 * managers write, since the libraries have far too many files to watch.
 */
export class InstallWatch {
  readonly #options: InstallWatchOptions;
  readonly #createdAt = Date.now();
  readonly #sites = new Map<string, InstallSite>();
  /** The virtualenvs that the worker's processes were seen to have. */
  #environments: string[] = [];
  /**
   * The last install, if it has restarted nothing. It is kept because a worker that goes down later
   * may turn out to need it.
   */
  #unusedInstall: Install | undefined;
  /** Set while the worker is down. Then any install that has ended after `countsFrom` starts it. */
  #down: { since: number; countsFrom: number } | undefined;
  /** Whether the last install that counted had ended before the worker went down. */
  #hasLookedBack = false;
  #rules: Rules | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(options: InstallWatchOptions) {
    this.#options = options;
  }

  get isInstalling(): boolean {
    return [...this.#sites.values()].some(({ isInstalling }) => isInstalling);
  }

  setRules(rules: Rules): void {
    this.#rules = rules;
    this.findSites();
  }

  /**
   * Looks for sites that are not followed yet. The search is too slow to be part of every `look`.
   */
  findSites(environments = this.#environments): void {
    const spec = this.#options.spec();
    this.#environments = environments;
    for (const site of sitesOf({ ...spec, env: peekEnvironment(spec) }, environments)) {
      if (!this.#sites.has(site.path))
        this.#sites.set(site.path, new InstallSite(site, this.#createdAt));
    }
    if (!this.#timer) this.#lookLater();
  }

  /**
   * Call this when the worker goes down. `failedTryAt` is when the run or check that has just
   * failed began. An install that ended during that attempt may have come too late for it, so it
   * starts the worker too. That is not done twice in a row, since the command itself may be what
   * installs.
   */
  onDown(failedTryAt = Infinity): void {
    const since = Date.now();
    const countsFrom = this.#hasLookedBack
      ? since
      : Math.min(since, Math.max(failedTryAt, since - MAX_LOOK_BACK_MS));
    this.#down = { since, countsFrom };
    this.#hasLookedBack = false;
    this.#lookLater();
  }

  onUp(): void {
    this.#down = undefined;
  }

  look(): void {
    // A worker that is down may be waiting for its first install, which creates a new site.
    if (this.#down) this.findSites();
    const wasInstalling = this.isInstalling;
    for (const site of this.#sites.values()) this.#judge(site.look());
    this.#judge(this.#unusedInstall);
    this.#lookLater();
    if (wasInstalling) this.#options.onJudged();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #judge(install: Install | undefined): void {
    if (!install) return;
    const { spec } = this.#options;
    const { since = -Infinity, countsFrom = Infinity } = this.#down ?? {};
    // An install does not run a step again unless the step is down, since the step may well be what
    // installs.
    const counts = install.endedAt > countsFrom || (install.hasChanged && !spec().once);
    this.#unusedInstall = counts ? undefined : install;
    if (!counts) return;
    this.#hasLookedBack = install.endedAt <= since;
    this.#publish(install);
  }

  /**
   * Publishes an install as a change. An install that has changed nothing is published like a
   * touch. Any other is marked as inferred, so that the feed drops it if the run is newer.
   */
  #publish({ path, endedAt, hasChanged }: Install): void {
    const ignored = this.#rules && !this.#down ? rulesAt(this.#rules, path).ignored : undefined;
    if (ignored)
      return warnNotApplied(
        this.#options,
        path,
        `is ${ignored.reason}, so the worker may have the old libraries`,
      );
    const [after, at] = hasChanged ? [1, endedAt] : [0, Date.now()];
    const facts = {
      isInferred: hasChanged,
      isEmpty: false,
      isGenerated: false,
      isInstall: true,
    } as const;
    this.#options.onChange({ path, before: 0, after, at, ...facts });
  }

  #lookLater(): void {
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    const isChanging = [...this.#sites.values()].some((site) => site.isChanging);
    this.#timer = setTimeout(
      () => this.look(),
      isChanging ? LOOK_INTERVAL_DURING_INSTALL_MS : msToNextSecond(),
    );
  }
}
