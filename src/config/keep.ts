import { needsNoRestart } from '../runtimes/self-watching.ts';

interface Candidate {
  name?: string;
  command: string | string[];
  cwd: string;
}

/** `keep` holds names, and names after a `!`. The last that fits wins, and beats a Procfile's default. */
export function isKept(
  { name, command, cwd }: Candidate,
  keep: string[],
  isProcfile: boolean,
): boolean {
  const said = keep.findLast((each) => keptName(each) === name);
  return said === undefined ? isProcfile && needsNoRestart(command, cwd) : said === name;
}

export function keptName(entry: string): string {
  return entry.replace(/^!/, '');
}
