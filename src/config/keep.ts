import { needsNoRestart } from '../runtimes/self-watching.ts';

interface Candidate {
  name?: string;
  command: string | string[];
  cwd: string;
}

/**
 * Whether saves leave this worker running. In `keep`, `name` keeps a worker and `!name` does not,
 * and the last entry for it wins. With no entry, only a Procfile's servers and watchers are kept.
 */
export function isKept(
  { name, command, cwd }: Candidate,
  keep: string[],
  isProcfile: boolean,
): boolean {
  const lastEntry = keep.findLast((each) => keptName(each) === name);
  return lastEntry === undefined ? isProcfile && needsNoRestart(command, cwd) : lastEntry === name;
}

export function keptName(entry: string): string {
  return entry.replace(/^!/, '');
}
