import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Folder } from './folder.ts';
import { judgeFile, judgeFolder, needsListing, rulesAt } from './rules/folder-rules.ts';
import type { Rules } from './rules/rules.ts';
import type { Verdict } from './rules/verdict.ts';

export interface Tally {
  files: number;
  folders: number;
  byVerdict: Map<Verdict, number>;
}

/** Counts the files and folders that the rules cover. A file that several cover is counted once. */
export function tally(top: Folder, rules: Rules[]): Tally {
  const total: Tally = { files: 0, folders: 0, byVerdict: new Map() };
  for (const folder of top.subtree()) {
    const ruleSets = folder.ruleSets?.filter((ruleSet) => rules.includes(ruleSet.rules)) ?? [];
    if (ruleSets.some(needsListing)) total.folders++;
    for (const name of folder.files.keys()) {
      const verdict = ruleSets
        .map((ruleSet) => judgeFile(ruleSet, name))
        .find(({ watched }) => watched);
      if (!verdict) continue;
      total.files++;
      total.byVerdict.set(verdict, (total.byVerdict.get(verdict) ?? 0) + 1);
    }
  }
  return total;
}

/** Returns the largest of the folders that lie directly inside a watched folder. */
export function largestFolders(
  top: Folder,
  limit: number,
): { path: string; files: number; folders: number }[] {
  return [...top.subtree()]
    .filter(({ parent }) => parent?.isListed && parent.root === parent)
    .map((folder) => {
      const all = [...folder.subtree()];
      return {
        path: folder.path,
        files: all.reduce((sum, { files }) => sum + files.size, 0),
        folders: all.length,
      };
    })
    .sort((a, b) => b.files + b.folders - a.files - a.folders)
    .slice(0, limit);
}

/** Returns a warning, with the likely cause, for each watched path that matches nothing. */
export function emptyRoots(rules: Rules, { files, byVerdict }: Tally): string[] {
  const { ext, ignore } = rules.options;
  const isAllEmpty = rules.roots.every(({ verdict }) => !byVerdict.has(verdict));
  return rules.roots.flatMap(({ path, pattern, verdict, isPlain }) => {
    if (byVerdict.has(verdict)) return [];
    const subject = pattern ? `--watch ${pattern}` : 'the working folder';
    const isMissing =
      !existsSync(path) ||
      (isPlain && pattern !== undefined && !existsSync(resolve(rules.options.cwd, pattern)));
    if (isMissing) return [`${subject} does not exist; it is watched once it appears`];
    // A script or an env file counts under a verdict of its own, not under the watched folder's. A
    // small project may have no other files, which is no reason for a warning.
    if (!isAllEmpty || (files > 0 && isPlain && !ext)) return [];
    const folder = judgeFolder(rulesAt(rules, path));
    const causes = [
      ...(ext && isPlain ? [`no file has the extension ${ext.join(', ')} (see --ext)`] : []),
      ...(!ext && isPlain ? ['it contains no code, template or config files (see --ext)'] : []),
      ...(isPlain ? [] : ['the glob matches no file (it is relative to the working folder)']),
      ...(ignore.length > 0 ? ['--ignore covers them all'] : []),
    ];
    return [
      `nothing to watch in ${subject}: ${folder.watched ? causes.join(', or ') : folder.reason}`,
    ];
  });
}
