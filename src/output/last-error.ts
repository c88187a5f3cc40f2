import { stripVTControlCharacters } from 'node:util';

/** Only this much of the end of a run's output is searched for an error. */
export const TAIL_BYTES = 16 * 1024;
const ERROR = /error(?!s)|exception|panic|fatal|cannot|not found/i;
/**
 * Matches reworker's own log lines, which are mixed with the worker's if both write to one file.
 */
const REWORKER_LINE = /^(\d\d:\d\d:\d\d reworker {2}|\{"v":1,)/;
/**
 * Matches the lines that go, npm, pnpm, Yarn and make add when the program that they have started
 * fails.
 */
const LAUNCHER_LINE =
  /^(exit status \d+$|npm (error|ERR!)|\W*(ELIFECYCLE|ERR_PNPM_RECURSIVE_RUN)|error Command failed|make\S* \*\*\*)/;
const PORT_OR_LOCK =
  /EADDRINUSE|\bin use\b|already running|(pid|lock) ?file|is locked|(acquire|obtain|get) .*lock|active worker named/i;
const MAX_ERROR_LENGTH = 300;

/**
 * Returns the line that best says why a run has failed: the last one that names an error, or else
 * the very last. An indented line does not count as naming an error, since it is usually a stack
 * frame.
 */
export function lastErrorIn(output: string): string | undefined {
  const all = stripVTControlCharacters(output)
    .split(/[\r\n]+/)
    .filter((line) => line.trim() !== '' && !REWORKER_LINE.test(line));
  const fromWorker = all.filter((line) => !LAUNCHER_LINE.test(line));
  const lines = fromWorker.length > 0 ? fromWorker : all;
  const errors = lines.filter((each) => /^\S/.test(each) && ERROR.test(each));
  // A line that ends in a colon is a second choice, since it only introduces more frames, as Node's
  // "Emitted 'error' event at:" does.
  const line = errors.findLast((each) => !each.endsWith(':')) ?? errors.at(-1) ?? lines.at(-1);
  return (
    line && (line.length > MAX_ERROR_LENGTH ? `${line.slice(0, MAX_ERROR_LENGTH)}…` : line).trim()
  );
}

/** Whether the error is about a port or a lock, which an old run that is still alive may own. */
export function isAboutPortOrLock(error: string | undefined): boolean {
  return error !== undefined && PORT_OR_LOCK.test(error);
}
