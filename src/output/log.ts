import type { LogOptions } from '../config/log-options.ts';
import type { ReworkerEvent } from '../events.ts';
import { printable } from '../util/text.ts';
import { COLOURS, colourOf, type Paint, painter } from './colour.ts';
import { type Level, type LogRecord, recordOf } from './messages.ts';
import { PassedOver } from './passed-over.ts';
import { StackLines } from './stack-lines.ts';

export const CLEAR_SCREEN = '\x1b[H\x1b[2J\x1b[3J';
const LEVEL_COLOURS: Partial<Record<Level, number>> = {
  debug: COLOURS.dim,
  warn: COLOURS.yellow,
  error: COLOURS.red,
};

export interface LogStream {
  isTTY?: boolean;
  /** `worker` names the worker that the text is about. */
  write(text: string, worker?: string): unknown;
}

/**
 * Returns a function that prints events. The lines for people and the JSON lines are two views of
 * the same record. `names` lists the workers in the config's order, which decides their colours.
 */
export function createLog(
  stream: LogStream,
  options: () => LogOptions,
  names: () => (string | undefined)[] = () => [],
): (event: ReworkerEvent) => void {
  const paint = painter(stream);
  const writeLine = (record: LogRecord): void =>
    void stream.write(`${humanLine(record, paint, names())}\n`, record.worker);
  const print = (record: LogRecord, isRepeat = false): void => {
    if (record.type === 'restarting' && !isRepeat) clearIfAsked(record.worker);
    writeLine(record);
  };
  const clearIfAsked = (worker: string | undefined): void => {
    if (options().clear && stream.isTTY) stream.write(CLEAR_SCREEN, worker);
  };
  const passedOver = new PassedOver((event) => writeLine(recordOf(event)));
  const stackLines = new StackLines(print);
  return (event) => {
    const { logFormat, quiet, verbose } = options();
    const record = recordOf(event);
    const isProblem = record.level === 'warn' || record.level === 'error';
    if (logFormat === 'json') {
      if (isProblem || !quiet) stream.write(`${JSON.stringify(record)}\n`, event.worker);
    } else if (quiet) {
      if (event.type === 'restarting') clearIfAsked(event.worker);
      if (isProblem) writeLine(record);
    } else if (verbose) print(record);
    else {
      passedOver.follow(event);
      if (names().length > 1) stackLines.add(record);
      else if (record.level !== 'debug') print(record);
    }
  };
}

export function humanLine(
  { time, level, worker, message }: LogRecord,
  paint: Paint,
  names: (string | undefined)[],
): string {
  const clock = new Date(time).toTimeString().slice(0, 8);
  const colour = LEVEL_COLOURS[level];
  const text = colour ? paint(colour, printable(message)) : printable(message);
  const index = names.indexOf(worker);
  const name =
    worker === undefined
      ? ''
      : `${paint(index < 0 ? COLOURS.dim : colourOf(index), `${worker}:`)} `;
  return `${paint(COLOURS.dim, `${clock} reworker`)}  ${name}${text}`;
}
