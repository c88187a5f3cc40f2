import { tmpdir } from 'node:os';
import { dirname, extname, join, normalize, relative, sep } from 'node:path';
import type { Report } from '../probe/log.ts';
import type { Launch } from '../util/command.ts';
import { foldersUpFrom, isInside, realLocation } from '../util/paths.ts';
import { isCode } from '../watch/rules/defaults.ts';

/** No report shows the end of a write, so a write is taken to last this long. */
const WRITE_MS = 1000;
/** The times of files tick more coarsely than the clock. */
const CLOCK_SLACK_MS = 20;
/** By then, the changes that a write has caused have long been judged. */
const FORGET_WRITE_AFTER_MS = 60_000;
/** Jobs may use new data files without end, and each that is known costs memory and a poll. */
const MAX_DATA_FILES = 1000;

/** A period in which the changes to a file are the run's own. */
interface Writing {
  from: number;
  until: number;
  /** When the run last opened the file within this period. */
  openedAt: number;
  /** The run appends to the file or updates it in place, which can go on without a report. */
  isUpdate: boolean;
}

/** The files that a run has read, written and listed, each by its own path and by its real one. */
export class FileUse {
  /** These are in the order of their reports. A file comes again for each version that is read. */
  readonly reads: { path: string; version: string }[] = [];
  readonly listings: { path: string; at: number; isForModules: boolean }[] = [];
  readonly #isTemporary: (path: string) => boolean;
  readonly #dataFiles = new Set<string>();
  readonly #versions = new Map<string, string>();
  readonly #kindsRead = new Set<string>();
  readonly #listed = { listed: new Set<string>(), searched: new Set<string>() };
  readonly #writings = new Map<string, Writing[]>();
  /** Of the writes to data files beyond the limit, only the latest are remembered. */
  readonly #extraWrites: string[] = [];
  #hasNode = false;

  constructor(launch: Launch) {
    this.#isTemporary = temporaryFilesOf(launch);
  }

  note({ kind, fields: [opened = '', detail = ''] }: Report): void {
    this.#hasNode ||= kind === 'joined' && opened === 'node';
    if (!/^(read|wrote|updates|listed|searched)$/.test(kind)) return;
    const isData = !isCode(opened) && kind !== 'searched';
    const isExtra = isData && !this.#dataFiles.has(opened) && this.#isLeftOut(opened);
    if (isExtra && kind !== 'wrote' && kind !== 'updates') return;
    if (isData && !isExtra) this.#dataFiles.add(opened);
    const real = realLocation(opened);
    // `..` after a link leads to another place than its text says.
    const hasDots = /[\\/]\.\.[\\/]/.test(opened);
    const path = hasDots ? real : normalize(opened).replace(/(?<=[^:])[\\/]$/, '');
    const paths = [...new Set([path, real])];
    if (kind === 'read') return this.#noteRead(path, paths, detail);
    if (kind === 'listed' || kind === 'searched') return this.#noteListing(kind, paths, detail);
    for (const each of paths) this.#noteWrite(each, Number(detail), kind === 'updates');
    if (isExtra && kind === 'wrote') this.#extraWrites.push(...paths);
    for (const old of this.#extraWrites.splice(0, this.#extraWrites.length - MAX_DATA_FILES)) {
      this.#writings.delete(old);
    }
  }

  hasRead(path: string): boolean {
    return this.#versions.has(path) || this.#versions.has(realLocation(path));
  }

  /** Whether the run may have read the file, although `hasRead` does not know of that. */
  mayHaveMissed(path: string): boolean {
    // Node opens a module by its real path, to which a changed link no longer leads. It also
    // reads some data files without `fs`.
    const isMissedByNode = this.#hasNode && (!isCode(path) || realLocation(path) !== path);
    return isMissedByNode || (!isCode(path) && this.#isLeftOut(path));
  }

  /** Whether the run has read a file with the same extension in the same folder. */
  hasReadLike(path: string): boolean {
    return extname(path) !== '' && this.#kindsRead.has(globLike(path));
  }

  /** A folder that only an import has searched does not count as listed. */
  hasListed(folder: string): boolean {
    return [folder, realLocation(folder)].some((each) => this.#listed.listed.has(each));
  }

  hasWritten(path: string): boolean {
    return this.#writings.has(path);
  }

  /** Whether a change at that time is the run's own. Moving or removing a folder counts too. */
  wasWriting(path: string, at: number): boolean {
    const covers = (each: string, endOf: (writing: Writing) => number): boolean =>
      (this.#writings.get(each) ?? []).some(
        (writing) => at + CLOCK_SLACK_MS >= writing.from && at <= endOf(writing),
      );
    return [path, realLocation(path)].some(
      (each) =>
        covers(each, ({ until }) => until) ||
        foldersUpFrom(dirname(each)).some((folder) =>
          covers(folder, ({ openedAt }) => openedAt + WRITE_MS),
        ),
    );
  }

  #isLeftOut(dataFile: string): boolean {
    return this.#dataFiles.size >= MAX_DATA_FILES || this.#isTemporary(dataFile);
  }

  /** Once the run has read what it wrote, the file is an input again. */
  #noteRead(path: string, paths: string[], version: string): void {
    if (this.#versions.get(path) !== version) this.reads.push({ path, version });
    const changedAt = Number(version.split(':')[1] ?? 0) / 1e6;
    for (const each of paths) {
      this.#versions.set(each, version);
      this.#kindsRead.add(globLike(each));
      const writing = this.#writings.get(each)?.at(-1);
      if (writing?.until === Infinity && !writing.isUpdate) {
        writing.until = Math.max(changedAt + CLOCK_SLACK_MS, writing.openedAt + WRITE_MS);
      }
    }
  }

  #noteListing(kind: 'listed' | 'searched', paths: string[], at: string): void {
    const [[path = ''], isForModules] = [paths, kind === 'searched'];
    if (!this.#listed[kind].has(path)) this.listings.push({ path, at: Number(at), isForModules });
    for (const each of paths) this.#listed[kind].add(each);
  }

  #noteWrite(path: string, at: number, isUpdate: boolean): void {
    const writings = (this.#writings.get(path) ?? []).filter(
      ({ until }) => at - until < FORGET_WRITE_AFTER_MS,
    );
    const earlier = at <= (writings.at(-1)?.until ?? 0) ? writings.pop() : undefined;
    writings.push({
      from: earlier?.from ?? at,
      // A person may edit code that the run has written, so that period ends by itself.
      until: isCode(path) ? at + WRITE_MS : Infinity,
      openedAt: at,
      isUpdate: earlier?.isUpdate || isUpdate,
    });
    this.#writings.set(path, writings);
  }
}

/** The temporary folder has the caches of tools and the scratch files of jobs, not inputs. */
function temporaryFilesOf({ cwd, env }: Launch): (path: string) => boolean {
  const folder = env.TMPDIR || tmpdir();
  // The project may itself lie in the temporary folder, with files of its own beside it.
  const own = isInside(folder, cwd) && join(folder, relative(folder, cwd).split(sep)[0] ?? '');
  return (path) => isInside(folder, path) && !(own && isInside(own, path));
}

/** Returns the glob for the files that have the same extension and are in the same folder. */
export function globLike(path: string): string {
  return join(dirname(path), `*${extname(path)}`);
}
