// Learns what the process does by wrapping Node's functions, and writes the log.
import fs from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { encode, type ReportKind } from '../probe/protocol.ts';

// These are taken before they are wrapped, so that the agent does not report itself.
const { closeSync, openSync, unlinkSync, writeSync } = fs;

export type Report = (kind: ReportKind, ...fields: string[]) => void;

/** An observer throws this to keep the call from being made. */
export class Refused extends Error {}

export function reporterFor(stem: string): Report {
  return (kind, ...fields) => {
    const bytes = Buffer.from(encode(kind, String(process.pid), ...fields));
    let [fd, written] = [-1, 0];
    try {
      fd = openSync(`${stem}.log`, fs.constants.O_WRONLY | fs.constants.O_APPEND);
      written = writeSync(fd, bytes);
    } catch {
      // The check below covers a failed write and a short one alike.
    }
    try {
      if (fd >= 0) closeSync(fd);
      // Removing the log tells reworker that it is incomplete, even on a full disk.
      if (written < bytes.length) unlinkSync(`${stem}.log`);
    } catch {
      // The log is gone already.
    }
  };
}

/** Tells the observer of each call before it is made. Returns a function that undoes this. */
export function observe(
  owner: object,
  name: string,
  observer: (...args: unknown[]) => void,
): () => void {
  const usual = Reflect.get(owner, name);
  if (typeof usual !== 'function') return () => {};
  let isOver = false;
  const apply = (target: () => unknown, self: unknown, args: unknown[]): unknown => {
    try {
      if (!isOver) observer(...args);
    } catch (error) {
      // Any other error comes from bad arguments, which the function itself will report.
      if (error instanceof Refused) throw error;
    }
    return Reflect.apply(target, self, args);
  };
  const observed = new Proxy(usual, { apply });
  Reflect.set(owner, name, observed);
  return () => {
    // A library may have kept the wrapper, or have wrapped it again.
    isOver = true;
    if (Reflect.get(owner, name) === observed) Reflect.set(owner, name, usual);
  };
}

/** Returns the absolute path of an argument to `fs`, or nothing for a descriptor or a handle. */
export function pathOf(file: unknown): string | undefined {
  if (file instanceof URL) return fileURLToPath(file);
  return typeof file === 'string' || Buffer.isBuffer(file) ? resolve(String(file)) : undefined;
}
