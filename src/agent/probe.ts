// Learns what the process does by wrapping Node's functions, and writes the log.
import fs from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { encode, type ReportKind } from '../probe/protocol.ts';

// These are taken before they are wrapped, so that the agent does not report itself.
const { unlinkSync, writeFileSync } = fs;

/** With this encoding, Node writes in one native call, and uses no function that is wrapped. */
const APPEND: object = { encoding: 'utf8', flag: fs.constants.O_WRONLY | fs.constants.O_APPEND };

export type Reporter = (kind: ReportKind, ...fields: string[]) => void;

/** An observer throws this to keep the call from being made. */
export class Refused extends Error {}

export function reporterFor(stem: string): Reporter {
  return (kind, ...fields) => {
    try {
      writeFileSync(`${stem}.log`, encode(kind, String(process.pid), ...fields), APPEND);
    } catch {
      // Removing the log tells reworker that it is incomplete, even on a full disk.
      attempt(() => unlinkSync(`${stem}.log`));
    }
  };
}

/** Returns nothing if the action throws. The agent's own failures must not reach the worker. */
export function attempt<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof Refused) throw error;
    return undefined;
  }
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
    // An observer may fail on bad arguments, which the function itself will report.
    if (!isOver) attempt(() => observer(...args));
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
