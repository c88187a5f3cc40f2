import { stripVTControlCharacters } from 'node:util';

/** How much of the end of a run's output is searched. */
export const TAIL_BYTES = 16 * 1024;
const ERROR = /error(?!s)|exception|panic|fatal|cannot|not found/i;
/** A line of reworker's own, which lies among the worker's if both write to one file. */
const OURS = /^(\d\d:\d\d:\d\d reworker {2}|\{"v":1,)/;
/** What go, npm, pnpm, Yarn and make add when the program that they have started fails. */
const OF_LAUNCHER =
  /^(exit status \d+$|npm (error|ERR!)|\W*(ELIFECYCLE|ERR_PNPM_RECURSIVE_RUN)|error Command failed|make\S* \*\*\*)/;
const PORT_OR_LOCK =
  /EADDRINUSE|\bin use\b|already running|(pid|lock) ?file|is locked|(acquire|obtain|get) .*lock|active worker named/i;
const LONGEST_LINE = 300;

/**
 * The line that best says why a run has failed: the last that names an error, or else the last of all. Indented lines are
 * passed over where that can be done, since they are the frames of a stack.
 */
export function lastErrorIn(output: string): string | undefined {
  const all = stripVTControlCharacters(output)
    .split(/[\r\n]+/)
    .filter((line) => line.trim() !== '' && !OURS.test(line));
  const own = all.filter((line) => !OF_LAUNCHER.test(line));
  const lines = own.length > 0 ? own : all;
  const errors = lines.filter((each) => /^\S/.test(each) && ERROR.test(each));
  // A line that ends in a colon only heads more frames, as Node's "Emitted 'error' event at:" does.
  const line = errors.findLast((each) => !each.endsWith(':')) ?? errors.at(-1) ?? lines.at(-1);
  return line && (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}…` : line).trim();
}

/** Whether an old run that is still alive may be what has caused this error. */
export function isAboutPortOrLock(error: string | undefined): boolean {
  return error !== undefined && PORT_OR_LOCK.test(error);
}
