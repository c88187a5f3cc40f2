import fs from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isInstalled, versionOf } from '../probe/protocol.ts';
import { observe, type Report } from './report.ts';

const { statSync } = fs;
const { O_WRONLY, O_RDWR, O_APPEND, O_TRUNC, O_EXCL } = fs.constants;

type Act = (file: unknown) => void;

/** Reports the files that this thread reads, writes and lists. */
export function followFiles(report: Report): void {
  const [read, held, listed] = [new Set<string>(), new Set<string>(), new Set<string>()];
  const onRead = forPaths((path) => {
    if (read.has(path)) return;
    read.add(path);
    report('read', versionOf(statSync(path, { bigint: true, throwIfNoEntry: false })), path);
  });
  const onWrite = forPaths((path) => {
    read.delete(path);
    if (!held.has(path)) report('wrote', String(Date.now()), path);
  });
  const onHold = forPaths((path) => {
    if (!held.has(path)) report('holds', String(Date.now()), path);
    held.add(path);
  });
  const onList = forPaths((path) => {
    if (!listed.has(path)) report('listed', `files:${Date.now()}`, path);
    listed.add(path);
  });
  const both = (first: Act, second: Act) => (from: unknown, to: unknown) => [
    first(from),
    second(to),
  ];
  const observers = {
    open: (file: unknown, flags: unknown) =>
      ({ reads: onRead, replaces: onWrite, updates: onHold })[useOf(flags)](file),
    readFile: onRead,
    openAsBlob: onRead,
    writeFile: onWrite,
    appendFile: onHold,
    unlink: onWrite,
    rm: onWrite,
    rename: both(onWrite, onWrite),
    copyFile: both(onRead, onWrite),
    cp: both(onRead, onWrite),
    readdir: onList,
    opendir: onList,
  };
  for (const [name, observer] of Object.entries(observers)) {
    observe(fs, name, observer);
    observe(fs, `${name}Sync`, observer);
    observe(fs.promises, name, observer);
  }
  observe(process, 'dlopen', (_module, file) => onRead(file));
}

/** Descriptors, file handles and installed libraries are left out. */
function forPaths(act: (path: string) => void): Act {
  return (file) => {
    if (typeof file !== 'string' && !Buffer.isBuffer(file) && !(file instanceof URL)) return;
    const path = resolve(file instanceof URL ? fileURLToPath(file) : String(file));
    if (!isInstalled(path)) act(path);
  };
}

function useOf(flags: unknown): 'reads' | 'replaces' | 'updates' {
  if (typeof flags === 'string')
    return flags.includes('w') ? 'replaces' : /[a+]/.test(flags) ? 'updates' : 'reads';
  if (typeof flags !== 'number' || !(flags & (O_WRONLY | O_RDWR))) return 'reads';
  return flags & (O_TRUNC | O_EXCL) && !(flags & O_APPEND) ? 'replaces' : 'updates';
}
