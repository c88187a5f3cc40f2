// This file reads JSON for display. JSON.parse alone would round a large number, refuse Python's
// NaN, and turn "\u001b" into a real escape character.
import { printable } from '../../util/text.ts';

export type JsonObject = Record<string, unknown>;

/**
 * This tag marks the text that `verbatim` has wrapped. It is random so that no worker's output can
 * be mistaken for it.
 */
const TAG = `verbatim${Math.random().toString(36).slice(2)}`;
const TAGGED = new RegExp(`"?${TAG}<(.*?)>${TAG}"?`, 'g');

/** The closing quote is optional so that a string with no end is scanned only once. */
const STRING_OR_NUMBER =
  /"(?:[^"\\]|\\.)*"?|-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|Infinity|NaN)(?:\s*:)?/g;
const MAY_HAVE_CONTROL = /\\(?:u00[0189]|u007f|[bfr])|[\x7f-\x9f]/i;
/** Matches any number except a short integer, together with the JSON punctuation before it. */
const UNUSUAL_NUMBER = /[:,[]\s*(?:-?(?:\d+[.eE][\d.eE+-]*|\d{16,}|Infinity|NaN)|-0)/g;

/**
 * Returns nothing unless the line is a JSON object. In the result, a control character other than a
 * newline or a tab is spelled out, and a number that JavaScript would print differently is wrapped
 * by `verbatim`.
 */
export function parseObject(line: string): JsonObject | undefined {
  try {
    const isPlain = !MAY_HAVE_CONTROL.test(line) && !mayHaveInexactNumber(line);
    const value: unknown = JSON.parse(isPlain ? line : line.replace(STRING_OR_NUMBER, protect));
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Wraps text so that it passes through a formatter as an ordinary string. */
export function verbatim(text: string): string {
  return `${TAG}<${text}>${TAG}`;
}

/**
 * Restores all text that `verbatim` has wrapped, and removes the quotes that a formatter has put
 * around it.
 */
export function unwrapVerbatim(text: string): string {
  return text.includes(TAG) ? text.replace(TAGGED, '$1') : text;
}

/**
 * This test also matches text inside a string that only looks like a number. That costs some time,
 * and does no harm.
 */
function mayHaveInexactNumber(line: string): boolean {
  return line.match(UNUSUAL_NUMBER)?.some((found) => !isExact(found.slice(1).trim())) ?? false;
}

function isExact(number: string): boolean {
  const value = Number(number);
  return Number.isFinite(value) && String(value) === number;
}

function protect(token: string): string {
  // A number that is used as a key is invalid JSON. It stays unquoted, so that JSON.parse still
  // refuses it.
  if (token.endsWith(':')) return token;
  if (!token.startsWith('"')) return isExact(token) ? token : `"${verbatim(token)}"`;
  if (!MAY_HAVE_CONTROL.test(token)) return token;
  const text: string = JSON.parse(token);
  return JSON.stringify(text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, printable));
}
