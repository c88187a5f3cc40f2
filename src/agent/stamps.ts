// Remembers what a spare has read, to tell later whether a cold start would read the same.
import fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { isInstalled } from '../probe/protocol.ts';
import { attempt } from './probe.ts';

// This is taken before it is wrapped, so that the agent does not follow itself.
const { statSync } = fs;
const READ_AT_LAUNCH =
  /^--(?:env-file(?:-if-exists)?|experimental-config-file|openssl-config)(=|$)/;
/** The times of files tick more coarsely than the clock. */
const CLOCK_SLACK_MS = 20;

export class Stamps {
  readonly #stamps = new Map<string, string>();
  readonly #listed = new Set<string>();

  /** Node has read some files before the agent could see it. `launchedAt` is a time before that. */
  constructor(launchedAt: number) {
    const named = process.execArgv.flatMap((word, at, all) =>
      READ_AT_LAUNCH.test(word) ? (/=(.*)/s.exec(word)?.[1] ?? all[at + 1] ?? []) : [],
    );
    const folders = process.cwd().split('/');
    const manifests = folders.map((_, at) => `${folders.slice(0, at + 1).join('/')}/package.json`);
    for (const file of ['.', process.execPath, 'node.config.json', ...manifests, ...named]) {
      const stats = statOf(file);
      const isInDoubt = stats?.isFile() && stats.ctimeMs > launchedAt - CLOCK_SLACK_MS;
      this.#stamps.set(resolve(file), isInDoubt ? 'in doubt' : this.#stampOf(file));
    }
  }

  add(path: string | undefined, isListing = false): void {
    if (path === undefined || /^\/(proc|sys|dev)\//.test(path)) return;
    const isNew = !(isListing ? this.#listed : this.#stamps).has(path);
    if (isListing) this.#listed.add(path);
    if (isNew) this.#stamps.set(path, this.#stampOf(path));
  }

  /** Also adds the folders above the module, whose entries decide what its imports find. */
  addModule(path: string): void {
    this.add(path);
    for (let at = dirname(path); isInstalled(`${at}/`) && !this.#listed.has(at); at = dirname(at)) {
      this.add(at, true);
      if (statOf(join(at, 'package.json'))) this.add(join(at, 'package.json'));
    }
  }

  /** Returns the first path for which a cold start would differ, and the reason. */
  findStale(): [string, string] | undefined {
    for (const [path, stamp] of this.#stamps) {
      if (this.#stampOf(path) !== stamp) return [path, 'has changed under the spare'];
    }
    return undefined;
  }

  #stampOf(path: string): string {
    const stats = statOf(path);
    // A folder's time changes with every save in it, which matters only if it has been listed.
    if (!stats || (stats.isDirectory() && !this.#listed.has(path))) return String(stats?.ino);
    return `${stats.ino}:${stats.size}:${stats.ctimeMs}`;
  }
}

function statOf(path: string): fs.Stats | undefined {
  return attempt(() => statSync(path, { throwIfNoEntry: false }));
}
