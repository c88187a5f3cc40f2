import { stripVTControlCharacters } from 'node:util';

const ERROR = /error|exception|panic|fatal|cannot|not found/i;
/** A line of reworker's own, which lies among the worker's if both write to one file. */
const OURS = /^(\d\d:\d\d:\d\d reworker {2}|\{"v":1,)/;
const PORT_OR_LOCK =
  /EADDRINUSE|already (in use|running|exists)|\b(port|lock(ed|file)?|pid ?file)\b|active worker named/i;
const LONGEST_LINE = 300;

/**
 * The line that best says why a run has failed: the last that names an error, or else the last of all. Indented lines are
 * passed over where that can be done, since they are the frames of a stack.
 */
export function lastErrorIn(output: string): string | undefined {
  const lines = stripVTControlCharacters(output)
    .split(/[\r\n]+/)
    .filter((line) => line.trim() !== '' && !OURS.test(line));
  const errors = lines.filter((each) => /^\S/.test(each) && ERROR.test(each));
  // A line that ends in a colon only heads more frames, as Node's "Emitted 'error' event at:" does.
  const line = errors.findLast((each) => !each.endsWith(':')) ?? errors.at(-1) ?? lines.at(-1);
  return line && (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}…` : line).trim();
}

/** Whether an old run that is still alive may be what has caused this error. */
export function isAboutPortOrLock(error: string | undefined): boolean {
  return error !== undefined && PORT_OR_LOCK.test(error);
}
