import { closeSync, openSync } from 'node:fs';
import type { Launch } from '../../util/command.ts';
import type { Mark, Platform, ProcessInfo, SpawnPlan, Stdio } from '../platform.ts';
import { PosixPlatform } from '../posix.ts';
import { loadLibc } from './libc.ts';
import { markedEnvironment, newMark, readMarks, textOfMark } from './mark.ts';
import { allPids, inspectProcess, readProcess, statFields } from './proc.ts';

/** A pid that appears in two listings less than this far apart is taken to be the same process. */
const MAX_LISTING_AGE_MS = 2500;

/** The platform for Linux. It reads only /proc, because slim container images have no `ps`. */
export class LinuxPlatform extends PosixPlatform implements Platform {
  readonly pollMs = 4;
  readonly inspect = inspectProcess;
  readonly read = readProcess;
  #listed = new Set<number>();
  #listedAt = 0;
  /**
   * Caches the marks read since the last listing, so that each process is read once however many
   * runs ask about it.
   */
  readonly #marks = new Map<string, string | undefined>();
  /**
   * Reading /proc needs a file descriptor. This one is kept in reserve, and is closed to make room
   * when no other is left.
   */
  #reserveFd: number | undefined;

  newMark(): Mark {
    return newMark(loadLibc());
  }

  override planSpawn(launch: Launch, stdio: Stdio, mark: Mark | undefined): SpawnPlan {
    // The spawn is synchronous, so no other child can inherit the limit before it is undone.
    const undo = mark?.kind === 'limit' ? loadLibc()?.setLockLimit(mark.value) : undefined;
    return {
      ...super.planSpawn(launch, stdio, mark),
      env: markedEnvironment(launch.env, mark),
      afterSpawn: (child) => {
        undo?.();
        // A successful spawn has just closed two descriptors of its own, so the reserve cannot take
        // the last free one.
        if (child?.pid) this.#takeReserve();
      },
    };
  }

  list(): ProcessInfo[] {
    const pids = this.#allPids();
    const alreadyListed =
      Date.now() - this.#listedAt < MAX_LISTING_AGE_MS ? this.#listed : undefined;
    this.#listed = new Set(pids);
    this.#listedAt = Date.now();
    this.#marks.clear();
    return pids.filter((pid) => !alreadyListed?.has(pid)).flatMap((pid) => readProcess(pid) ?? []);
  }

  hasMark(pid: number, mark: Mark): boolean {
    const key = `${mark.kind} ${pid}`;
    if (!this.#marks.has(key)) this.#marks.set(key, readMarks(pid, mark.kind));
    const text = this.#marks.get(key);
    // The text is empty during an exec. Forgetting the pid makes the next listing return the
    // process again, so that its mark is read again.
    if (text === '') this.#listed.delete(pid);
    return text?.includes(textOfMark(mark)) ?? false;
  }

  isInForeground(): boolean {
    const [, , group, , , foregroundGroup = '-1'] = statFields('self') ?? [];
    return foregroundGroup === '-1' || group === foregroundGroup;
  }

  /** Frees the descriptor that is kept in reserve. */
  close(): void {
    if (this.#reserveFd !== undefined) closeSync(this.#reserveFd);
    this.#reserveFd = undefined;
  }

  #allPids(): number[] {
    try {
      return allPids();
    } catch {
      this.close();
      return allPids();
    }
  }

  #takeReserve(): void {
    try {
      this.#reserveFd ??= openSync('/dev/null', 'r');
    } catch {
      // The next spawn tries again.
    }
  }
}
