// Reports the files that this thread reads, writes and lists. Node's loaders read through `fs`,
// and so do compilers such as tsx and jiti, which a loader hook would not see.
import fs from 'node:fs';
import { isInstalled, type ReportKind, versionOf } from '../probe/protocol.ts';
import { observe, pathOf, type Reporter } from './probe.ts';

const { statSync } = fs;
const { O_WRONLY, O_RDWR, O_APPEND, O_TRUNC, O_EXCL } = fs.constants;
/** Jobs may use new files without end. A file that has been forgotten is only reported again. */
const MAX_REMEMBERED_FILES = 10_000;

/** This says what each function of `fs` does with its first argument, and with its second. */
const USES: Record<string, ReportKind[]> = {
  readFile: ['read'],
  openAsBlob: ['read'],
  writeFile: ['wrote'],
  appendFile: ['updates'],
  unlink: ['wrote'],
  rm: ['wrote'],
  rename: ['wrote', 'wrote'],
  copyFile: ['read', 'wrote'],
  cp: ['read', 'wrote'],
  readdir: ['listed'],
  opendir: ['listed'],
};

export function followFiles(report: Reporter): void {
  const reported = new Set<string>();
  const onUse = (kind: ReportKind, file: unknown): void => {
    const path = pathOf(file);
    if (!path || isInstalled(path)) return;
    if (kind === 'wrote') reported.delete(`read ${path}`);
    if (reported.has(`${kind === 'wrote' ? 'updates' : kind} ${path}`)) return;
    if (reported.size > MAX_REMEMBERED_FILES) reported.clear();
    reported.add(`${kind} ${path}`);
    const stats = kind === 'read' && statSync(path, { bigint: true, throwIfNoEntry: false });
    report(kind, path, stats === false ? String(Date.now()) : versionOf(stats));
  };
  for (const [owner, suffix] of [
    [fs, ''],
    [fs, 'Sync'],
    [fs.promises, ''],
  ] as const) {
    observe(owner, `open${suffix}`, (file, flags) => onUse(useOf(flags), file));
    for (const [name, uses] of Object.entries(USES)) {
      observe(owner, name + suffix, (...args) => uses.map((use, at) => onUse(use, args[at])));
    }
  }
  observe(process, 'dlopen', (_module, file) => onUse('read', file));
}

function useOf(flags: unknown): ReportKind {
  if (typeof flags === 'string') {
    return flags.includes('w') ? 'wrote' : /[a+]/.test(flags) ? 'updates' : 'read';
  }
  if (typeof flags !== 'number' || !(flags & (O_WRONLY | O_RDWR))) return 'read';
  return flags & (O_TRUNC | O_EXCL) && !(flags & O_APPEND) ? 'wrote' : 'updates';
}
