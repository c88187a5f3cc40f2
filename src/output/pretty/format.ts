import { prettyFactory } from 'pino-pretty';
import { type JsonObject, unwrapVerbatim, verbatim } from './exact-json.ts';
import { pythonTraceback } from './python-traceback.ts';
import { type LogRecord, readRecord } from './record.ts';

const INDENT = '    ';
/** pino-pretty gives these keys a meaning, and would hide a field that only happens to have one of them. */
const RESERVED_KEYS = new Set(['time', 'timestamp', 'level', 'msg', 'name', 'pid', 'hostname', 'caller', 'type']);

const WORD = Symbol("the record's word for its level");
type Prepared = JsonObject & { [WORD]: string };

/** Returns the text to show in place of the line, with no newline at its end, or nothing if the line is no log record. */
export type Format = (line: string) => string | undefined;

export function createFormat(hasColour: boolean): Format {
  const prettify = prettyFactory({
    colorize: hasColour,
    translateTime: false,
    ignore: '',
    customPrettifiers: {
      // pino-pretty has words only for its own six levels, so the record's word is put into their colour.
      level: (_severity, _key, log, { labelColorized }) => labelColorized.replace(/[A-Z]+/, (log as Prepared)[WORD]),
    },
  });
  return (line) => {
    const record = readRecord(line);
    if (!record) return undefined;
    try {
      const { log, blocks } = prepare(record);
      return unwrapVerbatim(prettify(log) + blocks).slice(0, -1);
    } catch {
      // A record can be nested too deeply to print. It then passes as it is, like any other line.
      return undefined;
    }
  };
}

/**
 * Gives the record the keys that pino-pretty knows. That puts a stack on its own lines only under the keys `err` and
 * `error`, so every other field that has several lines comes back as a block of text, to be shown below the rest.
 */
function prepare({ level, severity, time, message, logger, pid, fields }: LogRecord): {
  log: Prepared;
  blocks: string;
} {
  const log: Prepared = { level: severity ?? 0, [WORD]: level };
  if (time) log.time = time;
  if (message) log.msg = indentRest(message, INDENT);
  if (logger) log.name = logger;
  if (pid) log.pid = pid;
  let blocks = '';
  for (const [key, value] of fields) {
    const lines = typeof value === 'string' && value.includes('\n') ? value : pythonTraceback(value);
    if (lines) blocks += `${INDENT}${indentRest(`${key}:\n${lines}`, INDENT + INDENT)}\n`;
    else log[RESERVED_KEYS.has(key) || key in Object.prototype ? verbatim(key) : key] = value;
  }
  return { log, blocks };
}

/** Indents every line but the first, so that it is plain where the next record begins. */
function indentRest(text: string, indent: string): string {
  return text.trimEnd().replaceAll('\n', `\n${indent}`);
}
