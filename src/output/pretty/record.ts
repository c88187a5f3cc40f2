// This file has what reworker knows of logging libraries: the names of their fields, and their
// levels.
import { hostname } from 'node:os';
import { isObject, type JsonObject, parseObject, unwrapVerbatim } from './exact-json.ts';

/**
 * From each list, the first key that has a suitable value is used, and the others stay ordinary
 * fields. The comment above a list names the libraries that use its keys, in the same order.
 */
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

/**
 * These are pino's six levels, which bunyan shares. Each lists pino's word first, and then other
 * libraries' words for about the same severity.
 */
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
const LEVEL_FORM = /^\w[\w -]*$/;
/**
 * Matches seconds or milliseconds since 1970, or any text with a time of day. The value has to be
 * tested, because a field called `time` may also be a duration.
 */
const TIMESTAMP = /^(\d{10}|\d{13})(\.\d+)?$|\d:\d\d/;
const DATE_AND_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d/;

export interface LogRecord {
  /** The logging library's own word for the level, in capitals. */
  level: string;
  /** The nearest of pino's levels. A level that a project has made up has none. */
  severity: number | undefined;
  /** The time, already formatted for display. */
  time: string | undefined;
  message: string | undefined;
  logger: string | undefined;
  pid: string | undefined;
  /** All the other fields of the record. */
  fields: [key: string, value: unknown][];
}

/**
 * A log record is a JSON object with a known level, and a message or a time. If it has both a
 * message and a time, its level may be an unknown one. An object with no level cannot be told from
 * data, so it does not count as a record.
 */
export function readRecord(line: string): LogRecord | undefined {
  const object = parseObject(line);
  if (!object) return undefined;
  const usedKeys = boilerplateKeys(object);
  const take = (keys: string[], form?: RegExp): string | undefined => {
    for (const key of keys) {
      const value = object[key];
      const text =
        typeof value === 'string' || typeof value === 'number'
          ? unwrapVerbatim(String(value))
          : undefined;
      if (text === undefined || form?.test(text) === false) continue;
      usedKeys.push(key);
      return text;
    }
    return undefined;
  };

  const given = take(KEYS.level, LEVEL_FORM);
  if (given === undefined) return undefined;
  const level = LEVEL_WORDS.get(given) ?? given.toUpperCase();
  const severity = SEVERITIES.get(level);
  const [time, message, logger, pid] = [
    take(KEYS.time, TIMESTAMP),
    take(KEYS.message),
    take(KEYS.logger),
    take(KEYS.pid),
  ];
  // winston and Sidekiq put an object that was logged in the place of the message.
  const hasMessage = message !== undefined || KEYS.message.some((key) => isObject(object[key]));
  const hasTime = time !== undefined;
  if (severity === undefined ? !(hasMessage && hasTime) : !(hasMessage || hasTime))
    return undefined;
  const fields = Object.entries(object).filter(([key]) => !usedKeys.includes(key));
  return { level, severity, time: time && clockTime(time), message, logger, pid, fields };
}

/**
 * Returns the keys to hide. pino and bunyan add `hostname` to every record, and bunyan adds `v`.
 * They tell the reader nothing if the record comes from this machine.
 */
function boilerplateKeys(object: JsonObject): string[] {
  if (object.hostname !== THIS_HOST) return [];
  return object.v === 0 ? ['hostname', 'v'] : ['hostname'];
}

/**
 * Returns the local time of day, which reworker's own lines use too. A time in an unknown format
 * stays as it is written.
 */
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
