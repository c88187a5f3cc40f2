import { constants } from 'node:os';
import { errorMessage, ReworkerError } from '../errors.ts';
import { type Endpoint, LOOPBACK } from '../util/net.ts';
import { didYouMean } from '../util/text.ts';

const MS_PER_UNIT: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const MAX_DURATION_MS = 24 * 3_600_000;
const USUAL_SIGNALS = ['SIGTERM', 'SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGKILL', 'SIGUSR1', 'SIGUSR2'];
const NOT_FOR_STOPPING = new Set([
  'SIGSTOP',
  'SIGTSTP',
  'SIGCONT',
  'SIGCHLD',
  'SIGTTIN',
  'SIGTTOU',
]);

export function parseDuration(input: string | number): number {
  const text = String(input).trim();
  const [, amount, unit] = /^(\d+(?:\.\d+)?|\.\d+)\s*(ms|s|m|h)?$/i.exec(text) ?? [];
  if (amount === undefined)
    throw new ReworkerError(`"${text}" is not a duration. Write it like 200ms, 1.5s or 2m.`);
  if (unit === undefined && Number(amount) !== 0) {
    throw new ReworkerError(`"${text}" has no unit. Write ${amount}s or ${amount}ms.`);
  }
  const ms = Number(amount) * (MS_PER_UNIT[unit?.toLowerCase() ?? 'ms'] ?? 1);
  if (ms > MAX_DURATION_MS) throw new ReworkerError(`"${text}" is too long. The most is 24h.`);
  return ms;
}

export function parseTimeout(input: string | number): number {
  return String(input).trim() === 'never' ? Infinity : parseDuration(input);
}

export function signalName(number: number): NodeJS.Signals | undefined {
  return Object.entries(constants.signals).find(([, value]) => value === number)?.[0] as
    | NodeJS.Signals
    | undefined;
}

export function parseSignal(input: string | number): NodeJS.Signals {
  const text = String(input).trim();
  const name = /^\d+$/.test(text)
    ? signalName(Number(text))
    : `SIG${text.toUpperCase().replace(/^SIG/, '')}`;
  if (name === undefined || !Object.hasOwn(constants.signals, name)) {
    const hint = didYouMean(name ?? text, USUAL_SIGNALS);
    throw new ReworkerError(
      `"${text}" is not a signal.${hint || ' Use a name such as TERM or INT, or its number.'}`,
    );
  }
  if (NOT_FOR_STOPPING.has(name))
    throw new ReworkerError(`${name} cannot end a process. Use TERM, INT or QUIT.`);
  return name as NodeJS.Signals;
}

export function parsePort(input: string | number): number {
  const text = String(input).trim();
  const port = /^\d+$/.test(text) ? Number(text) : 0;
  if (port < 1 || port > 65_535)
    throw new ReworkerError(`"${text}" is not a port. Use a number from 1 to 65535.`);
  return port;
}

export function parseEndpoint(input: string | number): Endpoint {
  const text = String(input).trim();
  const colon = text.lastIndexOf(':');
  const host = text.slice(0, Math.max(colon, 0)).replace(/^\[(.*)]$/, '$1');
  return { host: host || LOOPBACK, port: parsePort(text.slice(colon + 1)) };
}

export function parseRegex(input: string): RegExp {
  try {
    return new RegExp(input);
  } catch (error) {
    throw new ReworkerError(
      `${errorMessage(error)}. Put a backslash before characters that are meant literally.`,
    );
  }
}

/** Parses extensions separated by commas or spaces. `py`, `.py` and `*.py` all mean the same. */
export function parseExtensions(input: string | string[]): string[] {
  const list = splitList(input).map((word) =>
    word === '*' ? word : word.replace(/^\*?\./, '').toLowerCase(),
  );
  const invalid = list.find((word) => word !== '*' && !/^[^\\/*?{}'"]+$/.test(word));
  if (list.length === 0 || invalid !== undefined) {
    throw new ReworkerError(
      `"${invalid ?? ''}" is not an extension. Write a list like py,html, or * for every file.`,
    );
  }
  return list;
}

export function parsePattern(input: string): string {
  const pattern = input.trim();
  if (pattern === '' || pattern === '!')
    throw new ReworkerError('the pattern is empty. Give a path or a glob.');
  if (/^'.*'$/.test(pattern)) {
    throw new ReworkerError(
      `${pattern} still has its quotes: cmd.exe does not remove single quotes. Write "${pattern.slice(1, -1)}".`,
    );
  }
  return pattern;
}

export function splitList(input: string | string[]): string[] {
  return [input].flat().flatMap((item) => item.split(/[\s,]+/).filter(Boolean));
}

export function parseModules(value: string | string[]): string[] {
  const names = splitList(value);
  const invalid = names.find(
    (name) => !/^(@[\w.-]+\/)?\p{ID_Continue}+([.-]\p{ID_Continue}+)*$/u.test(name),
  );
  if (invalid === undefined) return names;
  throw new ReworkerError(notAModule(invalid));
}

export function notAModule(name: string): string {
  return `"${name}" is not a module. Write it as in an import: rest_framework or google.cloud, and for Node @aws-sdk/client-s3.`;
}

export function parseLaunchers(value: string | string[]): string[] {
  const names = [value].flat().map((name) => name.trim());
  const invalid = names.find(
    (name) => name === '' || name.startsWith('-') || /\s/.test(name.replace(/^.*[\\/]/, '')),
  );
  if (invalid === undefined) return names;
  throw new ReworkerError(
    `"${invalid}" is not a program's name. Give one name, without arguments: for "node bin/boot.js", it is boot.`,
  );
}
