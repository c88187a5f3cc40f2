import { basename, sep } from 'node:path';
import { errorCode } from '../../errors.ts';
import { childPath } from '../../util/paths.ts';
import type { Folder } from '../folder.ts';
import { ChokidarSource } from './chokidar.ts';
import { readMounts, sharedMounts } from './mounts.ts';
import { nativeSource } from './native.ts';
import { PollSource } from './poll.ts';
import { RecursiveSource } from './recursive.ts';
import type { HintKind, Listener, Source } from './source.ts';

const IS_LINUX = process.platform === 'linux';
/**
 * On macOS, whenever one watch opens or closes, libuv drops up to 50 ms of the events of all
 * watches (libuv/libuv#3863). So off Linux, every folder is compared with the disk this long
 * afterwards.
 */
const COMPARE_DELAY_MS = 100;

const WATCH_LIMIT_MESSAGES: Record<string, string> = {
  ENOSPC:
    'the watch limit is reached. Raise fs.inotify.max_user_watches with sysctl, or watch less',
  EMFILE:
    'no more watchers can be opened. Raise fs.inotify.max_user_instances with sysctl, or ulimit -n',
};

export interface PollOptions {
  poll?: boolean;
  pollInterval?: number;
}

export interface RouterHooks {
  hint(folder: Folder, name: string | undefined, kind: HintKind): void;
  whenLooked(): Promise<void>;
  polling(path: string, reason: string): void;
  skip(path: string, reason: string): void;
}

/**
 * Chooses a source for each folder, and moves a folder to another source when that choice changes.
 */
export class Router {
  readonly #hooks: RouterHooks;
  readonly #chokidar = IS_LINUX
    ? new ChokidarSource()
    : new RecursiveSource(() => this.#compareSoon());
  readonly #native = nativeSource(() => IS_LINUX || this.#compareSoon());
  readonly #poll: PollSource;
  /**
   * Polls the few things that no event covers: link targets, mounted files, and folders that are
   * too costly to watch.
   */
  readonly #fallbackPoll: PollSource;
  readonly #mounts = readMounts();
  readonly #sharedMountOf = sharedMounts(this.#mounts);
  readonly #mountNames = new Set(this.#mounts.map(({ path }) => basename(path)));
  readonly #routes = new Map<Folder, { source: Source; stop?: () => void }>();
  readonly #rootsAtWatchLimit = new Set<Folder>();
  readonly #announced = new Set<string>();
  #options: PollOptions = {};
  #isLarge = false;
  #comparing: { mustRepeat: boolean } | undefined;

  constructor(hooks: RouterHooks) {
    this.#hooks = hooks;
    this.#poll = new PollSource(hooks.whenLooked);
    this.#fallbackPoll = new PollSource(hooks.whenLooked);
  }

  configure({ poll, pollInterval }: PollOptions): void {
    this.#options = { poll: poll ?? pollFromEnvironment() };
    const interval = Number(process.env.CHOKIDAR_INTERVAL);
    this.#poll.intervalMs =
      pollInterval ?? (interval > 0 && interval < 2 ** 31 ? interval : undefined);
    this.#reroute();
  }

  /**
   * Moves the folders from chokidar to `fs.watch` on Linux. chokidar would open the same watches
   * there, but only after a scan of its own, which costs too much in a large tree.
   */
  treatAsLarge(): void {
    if (this.#isLarge || !IS_LINUX) return;
    this.#isLarge = true;
    this.#reroute();
  }

  watch(folder: Folder): () => void {
    this.#route(folder);
    return () => {
      this.#routes.get(folder)?.stop?.();
      this.#routes.delete(folder);
    };
  }

  watchLinks(folder: Folder): () => void {
    const hint = (): void => {
      for (const name of folder.links ?? []) this.#hooks.hint(folder, name, 'check');
    };
    return this.#fallbackPoll.watch(folder.real, { hint, fail: () => {} });
  }

  isMounted(folder: Folder, name: string): boolean {
    return (
      this.#mountNames.has(name) &&
      this.#mounts.some(({ path }) => path === childPath(folder.real, name))
    );
  }

  /** Call this when no more folders are waiting to be listed. Resolves when all are watched. */
  start(): Promise<void> | undefined {
    return this.#chokidar.start();
  }

  /**
   * Sends a hint now for each folder that `#poll` covers, or whose chokidar watch is not ready yet,
   * since no event would come from those.
   */
  sweep(): void {
    this.#chokidar.sweep();
    this.#poll.sweep();
  }

  sourcesInUse(): string[] {
    const names = new Set<string>();
    for (const [folder, { source }] of this.#routes) if (folder.isListed) names.add(source.name);
    return [...names];
  }

  #choose(folder: Folder): Source {
    const { isListed } = folder;
    if (!isListed && isCostlyToWatch(folder)) return this.#fallbackPoll;
    if (this.#options.poll) {
      if (isListed)
        this.#announcePolling(folder.root.path, 'as asked by --poll or CHOKIDAR_USEPOLLING');
      return this.#poll;
    }
    if (this.#rootsAtWatchLimit.size > 0 && this.#rootsAtWatchLimit.has(folder.root))
      return this.#poll;
    const mount = this.#options.poll === false ? undefined : this.#sharedMountOf(folder.real);
    if (mount) {
      const isTop = !folder.parent?.isListed || this.#sharedMountOf(folder.parent.real) !== mount;
      if (isListed && isTop)
        this.#announcePolling(
          folder.path,
          `a ${mount.type} mount may deliver no events (--no-poll overrides)`,
        );
      return this.#poll;
    }
    // chokidar cannot be used if CHOKIDAR_USEPOLLING is on, which it obeys over any option. Nor can
    // it watch a name with a backslash, which it takes for a separator.
    const defeatsChokidar = pollFromEnvironment() || (sep === '/' && folder.real.includes('\\'));
    return this.#isLarge || !isListed || defeatsChokidar ? this.#native : this.#chokidar;
  }

  #route(folder: Folder): void {
    const route: { source: Source; stop?: () => void } = { source: this.#choose(folder) };
    this.#routes.set(folder, route);
    const listener: Listener = {
      hint: (name, kind = 'check') => this.#hooks.hint(folder, name, kind),
      fail: (error) => this.#fail(folder, error),
    };
    try {
      route.stop = route.source.watch(folder.real, listener);
    } catch (error) {
      this.#fail(folder, error);
    }
  }

  #compareSoon(): void {
    if (this.#comparing) {
      this.#comparing.mustRepeat = true;
      return;
    }
    const comparing = { mustRepeat: false };
    this.#comparing = comparing;
    setTimeout(() => {
      this.#comparing = undefined;
      for (const folder of this.#routes.keys()) this.#hooks.hint(folder, undefined, 'check');
      if (comparing.mustRepeat) this.#compareSoon();
    }, COMPARE_DELAY_MS).unref();
  }

  #reroute(): void {
    for (const [folder, { source, stop }] of this.#routes) {
      if (this.#choose(folder) === source) continue;
      stop?.();
      this.#route(folder);
      this.#hooks.hint(folder, undefined, 'check');
    }
  }

  /**
   * Falls back to polling if the error is a system limit on watches, or warns under `--no-poll`.
   * Any other error means that the folder is gone or unreadable, which the next comparison finds
   * out by itself.
   */
  #fail(folder: Folder, error: unknown): void {
    const limit = WATCH_LIMIT_MESSAGES[errorCode(error) ?? ''];
    if (!limit || this.#rootsAtWatchLimit.has(folder.root)) return;
    if (this.#options.poll === false) {
      this.#hooks.skip(folder.root.path, `part of it is unwatched under --no-poll: ${limit}`);
      return;
    }
    this.#rootsAtWatchLimit.add(folder.root);
    if (folder.isListed) this.#announcePolling(folder.root.path, limit);
    this.#reroute();
  }

  #announcePolling(path: string, reason: string): void {
    if (this.#announced.has(path)) return;
    this.#announced.add(path);
    this.#hooks.polling(path, reason);
  }
}

/**
 * Whether the folder is better polled. On macOS, a watch on a folder as high up as the home folder
 * would receive the events of everything below it.
 */
function isCostlyToWatch({ entered, parent }: Folder): boolean {
  const isAboveCwd = entered.some(({ containsCwd, prefix }) => containsCwd && prefix !== '');
  return !IS_LINUX && (isAboveCwd || !parent?.parent);
}

function pollFromEnvironment(): boolean | undefined {
  const value = process.env.CHOKIDAR_USEPOLLING?.toLowerCase();
  return value ? value !== 'false' && value !== '0' : undefined;
}
