// The rule of all spares: whatever a spare does has to be of a kind that is known to be safe.
import childProcess from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Worker } from 'node:worker_threads';
import { observe, pathOf } from './probe.ts';
import type { Stamps } from './stamps.ts';

/** These functions have read all that they will when they return, so a stamp covers it. */
const READS_A_PATH = /^fs\.(readFile|open|exists|stat|lstat|access|realpath|readlink)Sync$/;
/** These functions only use a descriptor, whose file has had its stamp when it was opened. */
const USES_A_DESCRIPTOR = /^fs\.(close|(read|write|fstat|close)Sync)$/;
/** These are timers, which do not run before the release, standard streams, and `fs.close`. */
const IDLE_RESOURCES = /^(Timeout|Immediate|TTYWrap|PipeWrap|FSReqCallback)$/;

/** Follows a spare's imports. `refuse` gets the reason, before the unsafe act. Returns an undo. */
export function guard(stamps: Stamps, refuse: (why: string) => never): () => void {
  const onCall = (name: string, file: unknown, options: unknown): void => {
    const isShallow = !(options as { recursive?: boolean } | undefined)?.recursive;
    if (name === 'fs.readdirSync' && isShallow) stamps.add(pathOf(file), true);
    else if (READS_A_PATH.test(name)) stamps.add(pathOf(file));
    else if (!USES_A_DESCRIPTOR.test(name)) refuse(`it calls ${name}`);
  };
  const observeAll = (owner: object, prefix: string): (() => void)[] =>
    Object.keys(owner)
      .filter((name) => /^[a-z]/.test(name))
      .map((name) => observe(owner, name, (file, options) => onCall(prefix + name, file, options)));
  const undo = [
    ...observeAll(fs, 'fs.'),
    ...observeAll(fs.promises, 'fs.promises.'),
    ...observeAll(childProcess, 'child_process.'),
    observe(process, 'loadEnvFile', (file = '.env') => stamps.add(pathOf(file))),
    // `countPendingIo` finds any other thread.
    observe(Worker.prototype, 'unref', () => refuse('it starts a thread')),
  ];
  syncBuiltinESMExports();
  return () => {
    for (const each of [...undo, syncBuiltinESMExports]) each();
  };
}

/** Counts the I/O that is under way, whose callbacks would get old data after the release. */
export function countPendingIo(): number {
  return process.getActiveResourcesInfo().filter((name) => !IDLE_RESOURCES.test(name)).length;
}
