import fs from 'node:fs';
import type { RecordKind } from '../probe/protocol.ts';

// Taken before they are observed.
const { closeSync, openSync, unlinkSync, writeSync } = fs;

export type Report = (kind: RecordKind, detail: string, text?: string) => void;

export function reporterFor(stem: string): Report {
  return (kind, detail, text = '') => {
    try {
      const fd = openSync(`${stem}.log`, fs.constants.O_WRONLY | fs.constants.O_APPEND);
      try {
        writeSync(fd, `${kind} ${process.pid} ${detail} ${text}\0`);
      } finally {
        closeSync(fd);
      }
    } catch {
      try {
        // Without its log, reworker takes every file for loaded.
        unlinkSync(`${stem}.log`);
      } catch {
        // It is gone already.
      }
    }
  };
}

/** Tells the observer of each call before it is made. Nothing that the observer does can make the call fail. Returns the undoing. */
export function observe(
  owner: object,
  name: string,
  observer: (...args: unknown[]) => void,
): () => void {
  const apply = (target: () => unknown, self: unknown, args: unknown[]): unknown => {
    try {
      observer(...args);
    } catch {
      // The function itself says what is wrong with its arguments.
    }
    return Reflect.apply(target, self, args);
  };
  const usual = Reflect.get(owner, name);
  if (usual === undefined) return () => {};
  const observed = new Proxy(usual, { apply });
  Reflect.set(owner, name, observed);
  return () => Reflect.get(owner, name) === observed && Reflect.set(owner, name, usual);
}
