import { dirname, extname, join, normalize } from 'node:path';
import { changedAtOf, type FileRecord } from '../probe/protocol.ts';
import { foldersUpFrom, realLocation } from '../util/paths.ts';
import { isCode } from '../watch/rules/defaults.ts';

/** How long a write is taken to last, where nothing shows its end. */
const WRITE_MS = 1000;
/** File clocks tick coarsely. */
const CLOCK_SLACK_MS = 20;
/** By then, the changes of a write have long been judged. */
const FORGET_AFTER_MS = 60_000;

/** A time in which the changes to a file are the run's own. */
interface Writing {
  from: number;
  until: number;
  /** When the run last opened the file within this time. */
  openedAt: number;
  isHeldOpen: boolean;
}

/** The files that a run has read, written and listed. Each is known by the path that was opened, and with links resolved. */
export class FileUse {
  /** In the order of their reports. A file comes again if it is read in another version. */
  readonly reads: { path: string; version: string }[] = [];
  readonly listings: { path: string; at: number; isForModules: boolean }[] = [];
  readonly #versions = new Map<string, string>();
  readonly #kindsRead = new Set<string>();
  readonly #listed = { files: new Set<string>(), modules: new Set<string>() };
  readonly #writings = new Map<string, Writing[]>();

  note(kind: FileRecord, detail: string, opened: string): void {
    const real = realLocation(opened);
    // `..` after a link leads elsewhere than its text says.
    const path = /[\\/]\.\.[\\/]/.test(opened)
      ? real
      : normalize(opened).replace(/(?<=[^:])[\\/]$/, '');
    const paths = [...new Set([path, real])];
    if (kind === 'read') this.#noteRead(path, paths, detail);
    else if (kind === 'listed') this.#noteListing(path, paths, detail);
    else for (const each of paths) this.#noteWrite(each, Number(detail), kind === 'holds');
  }

  hasRead(path: string): boolean {
    return this.#versions.has(path) || this.#versions.has(realLocation(path));
  }

  /** Whether the run has read a file with the same extension in the same folder. */
  hasReadLike(path: string): boolean {
    return extname(path) !== '' && this.#kindsRead.has(globLike(path));
  }

  /** The listings of imports do not count. */
  hasListed(folder: string): boolean {
    return this.#listed.files.has(folder) || this.#listed.files.has(realLocation(folder));
  }

  hasWritten(path: string): boolean {
    return this.#writings.has(path);
  }

  /** Whether a change at that time is the run's own. A folder that it moves or removes takes its files along. */
  wasWriting(path: string, at: number): boolean {
    const covers = (each: string, endOf: (writing: Writing) => number): boolean =>
      this.#writings
        .get(each)
        ?.some((writing) => at + CLOCK_SLACK_MS >= writing.from && at <= endOf(writing)) === true;
    return [path, realLocation(path)].some(
      (each) =>
        covers(each, ({ until }) => until) ||
        foldersUpFrom(dirname(each)).some((folder) =>
          covers(folder, ({ openedAt }) => openedAt + WRITE_MS),
        ),
    );
  }

  /** Once the run has read what it wrote, the file is an input again. */
  #noteRead(path: string, paths: string[], version: string): void {
    if (this.#versions.get(path) !== version) this.reads.push({ path, version });
    for (const each of paths) {
      this.#versions.set(each, version);
      this.#kindsRead.add(globLike(each));
      const writing = this.#writings.get(each)?.at(-1);
      if (writing?.until !== Infinity || writing.isHeldOpen) continue;
      writing.until = Math.max(changedAtOf(version) + CLOCK_SLACK_MS, writing.openedAt + WRITE_MS);
    }
  }

  #noteListing(path: string, paths: string[], detail: string): void {
    const [purpose, at] = detail.split(':');
    const isForModules = purpose === 'modules';
    const listed = isForModules ? this.#listed.modules : this.#listed.files;
    if (!listed.has(path)) this.listings.push({ path, at: Number(at), isForModules });
    for (const each of paths) listed.add(each);
  }

  #noteWrite(path: string, at: number, isHeldOpen: boolean): void {
    const writings = (this.#writings.get(path) ?? []).filter(
      ({ until }) => at - until < FORGET_AFTER_MS,
    );
    const earlier = at <= (writings.at(-1)?.until ?? 0) ? writings.pop() : undefined;
    // A person may edit the code that the run has written.
    const until = isCode(path) ? at + WRITE_MS : Infinity;
    writings.push({
      from: earlier?.from ?? at,
      until,
      openedAt: at,
      isHeldOpen: earlier?.isHeldOpen || isHeldOpen,
    });
    this.#writings.set(path, writings);
  }
}

/** The files with the same extension in the same folder. */
export function globLike(path: string): string {
  return join(dirname(path), `*${extname(path)}`);
}
