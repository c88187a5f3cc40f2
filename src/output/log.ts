import type { LogOptions } from '../config/plan.ts';
import { EVENTS_VERSION, type ReworkerEvent } from '../events.ts';
import { printable } from '../util/text.ts';
import { COLOURS, type Paint, painter } from './colour.ts';
import { describeEvent, type Level } from './messages.ts';
import { PassedOver } from './passed-over.ts';

const CLEAR_SCREEN = '\x1b[H\x1b[2J\x1b[3J';
const LEVEL_COLOURS: Partial<Record<Level, number>> = { debug: COLOURS.dim, warn: COLOURS.yellow, error: COLOURS.red };

type LogRecord = ReworkerEvent & { v: number; level: Level; message: string };

export interface LogStream {
  isTTY?: boolean;
  write(text: string): unknown;
}

/** Prints events. The human lines and the JSON lines are two views of the same record. */
export function createLog(stream: LogStream, options: () => LogOptions): (event: ReworkerEvent) => void {
  const paint = painter(stream);
  const passedOver = new PassedOver((event) => {
    const message = describeEvent(event)[1];
    stream.write(`${humanLine({ v: EVENTS_VERSION, level: 'debug', ...event, message }, paint)}\n`);
  });
  return (event) => {
    const { logFormat, quiet, verbose, clear } = options();
    const [level, message] = describeEvent(event);
    const isJson = logFormat === 'json';
    if (clear && stream.isTTY && !isJson && event.type === 'restarting') stream.write(CLEAR_SCREEN);
    const isShown = quiet ? level === 'warn' || level === 'error' : level !== 'debug' || verbose || isJson;
    if (!quiet && !verbose && !isJson) passedOver.follow(event);
    if (!isShown) return;
    const record: LogRecord = { v: EVENTS_VERSION, level, ...event, message };
    stream.write(isJson ? `${JSON.stringify(record)}\n` : `${humanLine(record, paint)}\n`);
  };
}

function humanLine({ time, level, worker, message }: LogRecord, paint: Paint): string {
  const clock = new Date(time).toTimeString().slice(0, 8);
  const text = printable(worker === undefined ? message : `${worker}: ${message}`);
  const colour = LEVEL_COLOURS[level];
  return `${paint(COLOURS.dim, `${clock} reworker`)}  ${colour ? paint(colour, text) : text}`;
}
