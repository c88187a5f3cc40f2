import type { LogOptions } from '../config/log-options.ts';
import { EVENTS_VERSION, type ReworkerEvent } from '../events.ts';
import { printable } from '../util/text.ts';
import { COLOURS, colourOf, type Paint, painter } from './colour.ts';
import { describeEvent, type Level } from './messages.ts';
import { PassedOver } from './passed-over.ts';

export const CLEAR_SCREEN = '\x1b[H\x1b[2J\x1b[3J';
const LEVEL_COLOURS: Partial<Record<Level, number>> = {
  debug: COLOURS.dim,
  warn: COLOURS.yellow,
  error: COLOURS.red,
};

type LogRecord = ReworkerEvent & { v: number; level: Level; message: string };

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
  const passedOver = new PassedOver((event) => {
    const message = describeEvent(event)[1];
    stream.write(
      `${humanLine({ v: EVENTS_VERSION, level: 'debug', ...event, message }, paint, names())}\n`,
      event.worker,
    );
  });
  return (event) => {
    const { logFormat, quiet, verbose, clear } = options();
    const [level, message] = describeEvent(event);
    const isJson = logFormat === 'json';
    if (clear && stream.isTTY && !isJson && event.type === 'restarting')
      stream.write(CLEAR_SCREEN, event.worker);
    const isShown = quiet
      ? level === 'warn' || level === 'error'
      : level !== 'debug' || verbose || isJson;
    if (!quiet && !verbose && !isJson) passedOver.follow(event);
    if (!isShown) return;
    const record: LogRecord = { v: EVENTS_VERSION, level, ...event, message };
    stream.write(
      `${isJson ? JSON.stringify(record) : humanLine(record, paint, names())}\n`,
      event.worker,
    );
  };
}

function humanLine(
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
