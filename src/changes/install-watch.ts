import { peekEnvironment } from '../config/environment.ts';
import { sitesOf } from '../runtimes/installs.ts';
import { msToNextSecond } from '../util/every-second.ts';
import type { Change } from '../watch/files.ts';
import { rulesAt } from '../watch/rules/folder-rules.ts';
import type { Rules } from '../watch/rules/rules.ts';
import { type FeedContext, warnNotApplied } from './feed-context.ts';
import { type Install, InstallSite } from './install-site.ts';

const LOOK_WHILE_MOVING_EVERY_MS = 200;
const LOOK_BACK_MS = 60_000;

export interface InstallWatchOptions extends FeedContext {
  onChange(change: Change): void;
  /** `isInstalling` may have turned false. */
  onJudged(): void;
}

/** A source of changes: the installs of a worker's libraries. It reads receipts, since the libraries are far too many to watch. */
export class InstallWatch {
  readonly #options: InstallWatchOptions;
  readonly #createdAt = Date.now();
  readonly #sites = new Map<string, InstallSite>();
  /** The virtualenvs that the worker's processes were seen to have. */
  #environments: string[] = [];
  /** The last install, if it has restarted nothing. A worker that goes down may turn out to need it. */
  #unused: Install | undefined;
  /** Set while the worker is down. Then any install that has ended after `countsFrom` starts it. */
  #down: { since: number; countsFrom: number } | undefined;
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

  /** Looks for sites that are not followed yet. That takes too long to be done at every look. */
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
   * `failedTryAt` is the start of a run or a check that has just failed. An install that ended during it may have come too late for
   * it, and counts too; but not twice in a row, since the command itself may be what installs.
   */
  onDown(failedTryAt = Infinity): void {
    const since = Date.now();
    const countsFrom = this.#hasLookedBack
      ? since
      : Math.min(since, Math.max(failedTryAt, since - LOOK_BACK_MS));
    this.#down = { since, countsFrom };
    this.#hasLookedBack = false;
    this.#lookLater();
  }

  onUp(): void {
    this.#down = undefined;
  }

  look(): void {
    // The install that a worker is waiting for may be the first.
    if (this.#down) this.findSites();
    const wasInstalling = this.isInstalling;
    for (const site of this.#sites.values()) this.#judge(site.look());
    this.#judge(this.#unused);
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
    // A step runs again only for its own files, since it may well be what installs.
    const counts = install.endedAt > countsFrom || (install.hasChanged && !spec().once);
    this.#unused = counts ? undefined : install;
    if (!counts) return;
    this.#hasLookedBack = install.endedAt <= since;
    this.#publish(install);
  }

  /** One that has changed nothing is like a touch. One that has is inferred: the feed drops it if the run is newer. */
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
    const isMoving = [...this.#sites.values()].some((site) => site.isMoving);
    this.#timer = setTimeout(
      () => this.look(),
      isMoving ? LOOK_WHILE_MOVING_EVERY_MS : msToNextSecond(),
    );
  }
}
