import { prettyFactory } from 'pino-pretty';
import { printable } from '../../util/text.ts';
import { type JsonObject, unwrapVerbatim, verbatim } from './exact-json.ts';
import { pythonTraceback } from './python-traceback.ts';
import { type LogRecord, readRecord } from './record.ts';

const INDENT = '    ';
/**
 * A record that is nested deeper than this is shown as it is. Each level indents every line inside
 * it, so a small record could otherwise fill the screen for minutes.
 */
const MAX_DEPTH = 32;
/**
 * pino-pretty gives these keys a meaning, and would hide a field that only happens to have one of
 * them.
 */
const RESERVED_KEYS = new Set([
  'time',
  'timestamp',
  'level',
  'msg',
  'name',
  'pid',
  'hostname',
  'caller',
  'type',
]);

const LEVEL_WORD = Symbol("the record's word for its level");
type PinoLog = JsonObject & { [LEVEL_WORD]: string };

/**
 * Returns the text to show in place of the line, with no newline at its end, or nothing if the line
 * is to pass as it is.
 */
export type Format = (line: string) => string | undefined;

export function createFormat(hasColour: boolean): Format {
  const prettify = prettyFactory({
    colorize: hasColour,
    translateTime: false,
    ignore: '',
    customPrettifiers: {
      // pino-pretty has labels only for its own six levels. So its label is replaced by the
      // record's own word, and its colour is kept.
      level: (_severity, _key, log, { labelColorized }) =>
        labelColorized.replace(/[A-Z]+/, (log as PinoLog)[LEVEL_WORD]),
    },
  });

  /**
   * Returns the text for a field that spans several lines, such as a stack. For any other field it
   * returns nothing, and pino-pretty lays that field out.
   */
  const blockOf = (key: string, value: unknown): string | undefined => {
    // pino-pretty looks for a stack only under its own keys for errors. So the value is passed as
    // `err`, and the real key is put back afterwards.
    if (containsStack(value)) return prettify({ err: value }).replace('err', () => key);
    const lines =
      typeof value === 'string' && value.includes('\n') ? value : pythonTraceback(value);
    return lines && `${INDENT}${indentRest(`${key}:\n${lines}`, INDENT + INDENT)}\n`;
  };

  return (line) => {
    const record = readRecord(line);
    if (!record || record.fields.some(([, value]) => isDeeperThan(MAX_DEPTH, value)))
      return undefined;
    const log = firstLineOf(record);
    let blocks = '';
    for (const [name, value] of record.fields) {
      const key = printable(name);
      const block = blockOf(key, value);
      if (block) blocks += block;
      else log[RESERVED_KEYS.has(key) || key in Object.prototype ? verbatim(key) : key] = value;
    }
    return unwrapVerbatim(prettify(log) + blocks).slice(0, -1);
  };
}

/** Returns the parts of a record's first line, under the keys that pino uses. */
function firstLineOf({ level, severity, time, message, logger, pid }: LogRecord): PinoLog {
  const log: PinoLog = { level: severity ?? 0, [LEVEL_WORD]: level };
  if (time) log.time = printable(time);
  if (message) log.msg = indentRest(message, INDENT);
  if (logger) log.name = printable(logger);
  if (pid) log.pid = printable(pid);
  return log;
}

/** Indents every line but the first, so that it is plain where the next record begins. */
function indentRest(text: string, indent: string): string {
  return text.trimEnd().replaceAll('\n', `\n${indent}`);
}

function containsStack(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return Object.entries(value).some(
    ([key, inner]) => (key === 'stack' && typeof inner === 'string') || containsStack(inner),
  );
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => isDeeperThan(depth - 1, inner));
}
