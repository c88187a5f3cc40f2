import { isObject, type JsonObject } from './exact-json.ts';

/**
 * Writes the list that structlog's `dict_tracebacks` makes as Python would show it, with the first exception on top.
 * Returns nothing for any other value, and for an exception group or a syntax error, which hold more than this can show.
 */
export function pythonTraceback(value: unknown): string | undefined {
  if (!Array.isArray(value) || value.length === 0 || !value.every(isPlainException)) return undefined;
  return value.toReversed().flatMap(exceptionLines).join('\n');
}

type PlainException = JsonObject & { frames: JsonObject[] };

function isPlainException(value: unknown): value is PlainException {
  if (!isObject(value) || typeof value.exc_type !== 'string' || value.is_group || value.syntax_error) return false;
  return Array.isArray(value.frames) && value.frames.every(isObject);
}

function exceptionLines({ frames, exc_type, exc_value, exc_notes }: PlainException): string[] {
  const notes = Array.isArray(exc_notes) ? exc_notes.map(String) : [];
  return ['Traceback (most recent call last):', ...frames.flatMap(frameLines), `${exc_type}: ${exc_value}`, ...notes];
}

function frameLines({ filename, lineno, name, locals }: JsonObject): string[] {
  const variables = Object.entries(isObject(locals) ? locals : {}).map(([key, value]) => `    ${key} = ${value}`);
  return [`  File "${filename}", line ${lineno}, in ${name}`, ...variables];
}
