import { closeSync, openSync } from 'node:fs';
import type { Launch } from '../../util/command.ts';
import type { Mark, Platform, ProcessInfo, SpawnPlan, Stdio } from '../platform.ts';
import { PosixPlatform } from '../posix.ts';
import { loadLibc } from './libc.ts';
import { markedEnvironment, newMark, readMarks, textOfMark } from './mark.ts';
import { allPids, inspectProcess, readProcess, statFields } from './proc.ts';

/** Within this time a pid that is in two listings is taken to be the same process. */
const LISTING_TRUSTED_MS = 2500;

/** Linux, through /proc alone: slim images have no `ps`. */
export class LinuxPlatform extends PosixPlatform implements Platform {
  readonly pollMs = 4;
  readonly inspect = inspectProcess;
  readonly read = readProcess;
  #listed = new Set<number>();
  #listedAt = 0;
  /** What has been read of marks since the last listing, so that a process is read once however many runs ask. */
  readonly #marks = new Map<string, string | undefined>();
  /** Reading /proc takes a file descriptor. This one is given up when no other is left. */
  #reserve: number | undefined;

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
        // A spawn that has worked has just closed two descriptors of its own, so this cannot take the last one.
        if (child?.pid) this.#takeReserve();
      },
    };
  }

  list(): ProcessInfo[] {
    const pids = this.#allPids();
    const before = Date.now() - this.#listedAt < LISTING_TRUSTED_MS ? this.#listed : undefined;
    this.#listed = new Set(pids);
    this.#listedAt = Date.now();
    this.#marks.clear();
    return pids.filter((pid) => !before?.has(pid)).flatMap((pid) => readProcess(pid) ?? []);
  }

  hasMark(pid: number, mark: Mark): boolean {
    const key = `${mark.kind} ${pid}`;
    if (!this.#marks.has(key)) this.#marks.set(key, readMarks(pid, mark.kind));
    const text = this.#marks.get(key);
    // The system cannot tell just now, so the next listing brings this process up again.
    if (text === '') this.#listed.delete(pid);
    return text?.includes(textOfMark(mark)) ?? false;
  }

  isInForeground(): boolean {
    const [, , group, , , foregroundGroup = '-1'] = statFields('self') ?? [];
    return foregroundGroup === '-1' || group === foregroundGroup;
  }

  /** Frees the descriptor that is kept in reserve. */
  close(): void {
    if (this.#reserve !== undefined) closeSync(this.#reserve);
    this.#reserve = undefined;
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
      this.#reserve ??= openSync('/dev/null', 'r');
    } catch {
      // The next spawn tries again.
    }
  }
}
