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
/** On macOS, opening or closing any watch drops up to 50 ms of the events of all (libuv/libuv#3863). */
const COMPARE_AFTER_MS = 100;

const LIMITS: Record<string, string> = {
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

/** Chooses a source for each folder, and moves folders to another when the choice no longer holds. */
export class Router {
  readonly #hooks: RouterHooks;
  readonly #chokidar = IS_LINUX
    ? new ChokidarSource()
    : new RecursiveSource(() => this.#compareSoon());
  readonly #native = nativeSource(() => IS_LINUX || this.#compareSoon());
  readonly #poll: PollSource;
  /** For the few things that no event covers: link targets, mounted files, and folders that are too costly to watch. */
  readonly #fallbackPoll: PollSource;
  readonly #mounts = readMounts();
  readonly #mountOf = sharedMounts(this.#mounts);
  readonly #mountNames = new Set(this.#mounts.map(({ path }) => basename(path)));
  readonly #routes = new Map<Folder, { source: Source; stop?: () => void }>();
  readonly #exhaustedRoots = new Set<Folder>();
  readonly #announced = new Set<string>();
  #options: PollOptions = {};
  #isLarge = false;
  #comparing: { isOwedAgain: boolean } | undefined;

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

  /** On Linux chokidar would make the same watches after a scan of its own, which a large tree cannot afford. */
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

  /** Call it when no more folders are waiting to be listed. Resolves when all are watched. */
  start(): Promise<void> | undefined {
    return this.#chokidar.start();
  }

  /** Has the folders looked at now from which no event would come. */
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
      if (isListed) this.#announce(folder.root.path, 'as asked by --poll or CHOKIDAR_USEPOLLING');
      return this.#poll;
    }
    if (this.#exhaustedRoots.size > 0 && this.#exhaustedRoots.has(folder.root)) return this.#poll;
    const mount = this.#options.poll === false ? undefined : this.#mountOf(folder.real);
    if (mount) {
      const isTop = !folder.parent?.isListed || this.#mountOf(folder.parent.real) !== mount;
      if (isListed && isTop)
        this.#announce(
          folder.path,
          `a ${mount.type} mount may deliver no events (--no-poll overrides)`,
        );
      return this.#poll;
    }
    // chokidar obeys that variable over any option, and takes every backslash for a separator.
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
      this.#comparing.isOwedAgain = true;
      return;
    }
    const comparing = { isOwedAgain: false };
    this.#comparing = comparing;
    setTimeout(() => {
      this.#comparing = undefined;
      for (const folder of this.#routes.keys()) this.#hooks.hint(folder, undefined, 'check');
      if (comparing.isOwedAgain) this.#compareSoon();
    }, COMPARE_AFTER_MS).unref();
  }

  #reroute(): void {
    for (const [folder, { source, stop }] of this.#routes) {
      if (this.#choose(folder) === source) continue;
      stop?.();
      this.#route(folder);
      this.#hooks.hint(folder, undefined, 'check');
    }
  }

  /** Any other error means a folder that is gone or unreadable, which the next look finds out for itself. */
  #fail(folder: Folder, error: unknown): void {
    const limit = LIMITS[errorCode(error) ?? ''];
    if (!limit || this.#exhaustedRoots.has(folder.root)) return;
    if (this.#options.poll === false) {
      this.#hooks.skip(folder.root.path, `part of it is unwatched under --no-poll: ${limit}`);
      return;
    }
    this.#exhaustedRoots.add(folder.root);
    if (folder.isListed) this.#announce(folder.root.path, limit);
    this.#reroute();
  }

  #announce(path: string, reason: string): void {
    if (this.#announced.has(path)) return;
    this.#announced.add(path);
    this.#hooks.polling(path, reason);
  }
}

/** On macOS a watch on a folder as high as the home folder would receive the events of all it holds. */
function isCostlyToWatch({ entered, parent }: Folder): boolean {
  const isAboveCwd = entered.some(({ holdsCwd, prefix }) => holdsCwd && prefix !== '');
  return !IS_LINUX && (isAboveCwd || !parent?.parent);
}

function pollFromEnvironment(): boolean | undefined {
  const value = process.env.CHOKIDAR_USEPOLLING?.toLowerCase();
  return value ? value !== 'false' && value !== '0' : undefined;
}
