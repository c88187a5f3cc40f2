// What reworker knows of logging libraries: the names of their fields, and their levels.
import { hostname } from 'node:os';
import { isObject, type JsonObject, parseObject, unwrapVerbatim } from './exact-json.ts';

/** Of each list, the first key with a fitting value is taken. The others stay ordinary fields. */
const KEYS = {
  // python-json-logger; pino, bunyan, winston and structlog; Sidekiq.
  level: ['levelname', 'level', 'lvl'],
  // pino, bunyan and Sidekiq; winston and python-json-logger; structlog.
  message: ['msg', 'message', 'event'],
  // pino and bunyan; winston and structlog; python-json-logger; Sidekiq.
  time: ['time', 'timestamp', 'asctime', 'ts'],
  // structlog; pino, bunyan and python-json-logger.
  logger: ['logger', 'name'],
  pid: ['pid'],
};

/** pino's six levels, which bunyan shares, each with the other libraries' words for about the same. */
const LEVELS = {
  10: ['TRACE', 'SILLY'],
  20: ['DEBUG', 'VERBOSE'],
  30: ['INFO', 'HTTP', 'NOTICE'],
  40: ['WARN', 'WARNING'],
  50: ['ERROR', 'EXCEPTION'],
  60: ['FATAL', 'CRITICAL', 'CRIT', 'ALERT', 'EMERG'],
};
const SEVERITIES = new Map(
  Object.entries(LEVELS).flatMap(([number, words]) => words.map((word) => [word, +number])),
);
const LEVEL_WORDS = new Map(Object.entries(LEVELS).map(([number, [word]]) => [number, word]));

const THIS_HOST = hostname();
const WORDS = /^\w[\w -]*$/;
/** Seconds or milliseconds since 1970, or any text with a time of day. A field `time` may also be a duration. */
const MOMENT = /^(\d{10}|\d{13})(\.\d+)?$|\d:\d\d/;
const DATE_AND_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d/;

export interface LogRecord {
  /** The library's own word, in capitals. */
  level: string;
  /** The nearest of pino's levels. A level that a project has made up has none. */
  severity: number | undefined;
  /** As it is to be shown. */
  time: string | undefined;
  message: string | undefined;
  logger: string | undefined;
  pid: string | undefined;
  /** All else that the record holds. */
  fields: [key: string, value: unknown][];
}

/**
 * A log record is a JSON object with a known level, and a message or a time. With both of those, any level will do.
 * An object with no level cannot be told from data, so it is not taken for a record.
 */
export function readRecord(line: string): LogRecord | undefined {
  const object = parseObject(line);
  if (!object) return undefined;
  const taken = takenForGranted(object);
  const take = (keys: string[], form?: RegExp): string | undefined => {
    for (const key of keys) {
      const value = object[key];
      const text =
        typeof value === 'string' || typeof value === 'number'
          ? unwrapVerbatim(String(value))
          : undefined;
      if (text === undefined || form?.test(text) === false) continue;
      taken.push(key);
      return text;
    }
    return undefined;
  };

  const given = take(KEYS.level, WORDS);
  if (given === undefined) return undefined;
  const level = LEVEL_WORDS.get(given) ?? given.toUpperCase();
  const severity = SEVERITIES.get(level);
  const [time, message, logger, pid] = [
    take(KEYS.time, MOMENT),
    take(KEYS.message),
    take(KEYS.logger),
    take(KEYS.pid),
  ];
  // winston and Sidekiq put an object that was logged in the place of the message.
  const hasMessage = message !== undefined || KEYS.message.some((key) => isObject(object[key]));
  const hasTime = time !== undefined;
  if (severity === undefined ? !(hasMessage && hasTime) : !(hasMessage || hasTime))
    return undefined;
  const fields = Object.entries(object).filter(([key]) => !taken.includes(key));
  return { level, severity, time: time && clockTime(time), message, logger, pid, fields };
}

/** The keys that pino and bunyan add to every record, where they tell the reader nothing. */
function takenForGranted(object: JsonObject): string[] {
  if (object.hostname !== THIS_HOST) return [];
  return object.v === 0 ? ['hostname', 'v'] : ['hostname'];
}

/** The local time of day, as reworker's own lines have it. A time in an unknown format stays as it is written. */
function clockTime(time: string): string {
  const date = new Date(epochMs(time));
  if (Number.isNaN(date.getTime())) return time;
  const clock = [date.getHours(), date.getMinutes(), date.getSeconds()].map((part) =>
    String(part).padStart(2, '0'),
  );
  return `${clock.join(':')}.${String(date.getMilliseconds()).padStart(3, '0')}`;
}

function epochMs(time: string): number {
  if (/^\d{13}(\.\d+)?$/.test(time)) return Number(time);
  if (/^\d{10}(\.\d+)?$/.test(time)) return Number(time) * 1000;
  // Python's logging puts a comma before the milliseconds.
  return DATE_AND_TIME.test(time) ? Date.parse(time.replace(',', '.')) : Number.NaN;
}
