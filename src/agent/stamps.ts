// Remembers what a spare has read, to tell later whether it still holds what a cold start would load.
import fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isInstalled } from '../probe/protocol.ts';
import { flagValues } from '../util/command.ts';
import { foldersUpFrom, statOrNothing } from '../util/paths.ts';
import { observe } from './report.ts';

// Taken before it is observed.
const { statSync } = fs;
const statOf = (path: string): fs.Stats | undefined => statOrNothing(path, statSync);
const READS = ['readFileSync', 'openSync', 'existsSync', 'statSync', 'lstatSync', 'accessSync'];
const READ_AT_LAUNCH = /^--(env-file(-if-exists)?|experimental-config-file|openssl-config)$/;
/** File clocks tick coarsely. */
const CLOCK_SLACK_MS = 20;

export class Stamps {
  readonly #stamps = new Map<string, string>();
  readonly #listed = new Set<string>();

  /** Node has read some files before any preload could see them. `launchedAt` is a time before that. */
  constructor(launchedAt: number) {
    const manifests = foldersUpFrom(process.cwd()).map((folder) => join(folder, 'package.json'));
    const named = flagValues(READ_AT_LAUNCH, process.execArgv).map((file) => resolve(file));
    for (const path of [
      process.cwd(),
      process.execPath,
      resolve('node.config.json'),
      ...manifests,
      ...named,
    ]) {
      const stats = statOf(path);
      const isInDoubt = stats?.isFile() && stats.ctimeMs > launchedAt - CLOCK_SLACK_MS;
      this.#stamps.set(path, isInDoubt ? 'in doubt' : this.#stampOf(path));
    }
  }

  /** With the folders above it, whose entries decide what its imports find. */
  addModule(path: string): void {
    this.#add(path);
    for (
      let folder = dirname(path);
      isInstalled(`${folder}/`) && !this.#listed.has(folder);
      folder = dirname(folder)
    ) {
      this.#addListing(folder);
      if (statOf(join(folder, 'package.json'))) this.#add(join(folder, 'package.json'));
    }
  }

  /** Returns the function that ends it. */
  followReads(): () => void {
    let isOver = false;
    const withPath = (act: (path: string) => void) => (file: unknown) => {
      if (isOver || !(typeof file === 'string' || file instanceof URL)) return;
      act(resolve(file instanceof URL ? fileURLToPath(file) : file));
    };
    const undo = [
      ...READS.map((name) =>
        observe(
          fs,
          name,
          withPath((path) => this.#add(path)),
        ),
      ),
      observe(
        fs,
        'readdirSync',
        withPath((path) => this.#addListing(path)),
      ),
      observe(process, 'loadEnvFile', (file = '.env') => withPath((path) => this.#add(path))(file)),
    ];
    return () => {
      isOver = true;
      for (const each of undo) each();
    };
  }

  /** The first file that is not as the spare has seen it. */
  changed(): string | undefined {
    for (const [path, stamp] of this.#stamps) if (this.#stampOf(path) !== stamp) return path;
    return undefined;
  }

  #add(path: string): void {
    if (!this.#stamps.has(path) && !/^\/(proc|sys|dev)\//.test(path))
      this.#stamps.set(path, this.#stampOf(path));
  }

  #addListing(folder: string): void {
    if (!this.#listed.has(folder)) this.#stamps.delete(folder);
    this.#listed.add(folder);
    this.#add(folder);
  }

  #stampOf(path: string): string {
    const stats = statOf(path);
    // A folder's time changes with every save in it.
    if (!stats || (stats.isDirectory() && !this.#listed.has(path))) return String(stats?.ino);
    return `${stats.ino}:${stats.size}:${stats.ctimeMs}`;
  }
}
