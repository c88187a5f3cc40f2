import { ReworkerError } from '../errors.ts';
import type { ConfigInput } from './schema.ts';

const FIRST_PORT = 5000;
const PORT_SPACING = 100;
const QUOTED = /"[^"]*"|'[^']*'/g;
/**
 * Matches characters that look like a space or are invisible. They often come along when a command
 * is pasted from a web page.
 */
const ODD_SPACE = /[^\S \t]|\u200b/;

export interface Procfile {
  input: ConfigInput;
  /** The names of all entries in the file's order, including `release`, which is not run. */
  names: string[];
  warnings: string[];
}

export function fromProcfile(text: string, file: string): Procfile {
  const entries = new Map<string, { command: string }>();
  const warnings: string[] = [];
  for (const [index, line] of text.split('\n').entries()) {
    if (/^\s*(#|\/\/|$)/.test(line)) continue;
    const place = `${file}:${index + 1}`;
    const [, name, command] = /^(\w[\w.-]*)\s*:\s*(.+)$/.exec(line.trim()) ?? [];
    if (name === undefined || command === undefined) {
      throw new ReworkerError(
        `${place}: expected "name: command", such as "worker: celery -A shop worker".`,
      );
    }
    if (name !== 'release' && entries.has(name))
      throw new ReworkerError(`${place}: "${name}" is defined twice. Rename or remove one.`);
    if (name === 'release' && !entries.has(name)) {
      warnings.push(
        `${place}: "release" is not run, since it is meant for a deploy. Run it by hand if you need it`,
      );
    }
    entries.set(name, { command });
    const odd = ODD_SPACE.exec(command.replace(QUOTED, ''))?.[0];
    if (odd)
      warnings.push(
        `${place}: the command contains ${describeSpace(odd)}, at which the shell does not split words. Type a plain space there`,
      );
  }
  const workers = Object.fromEntries([...entries].filter(([name]) => name !== 'release'));
  return { input: { workers }, names: [...entries.keys()], warnings };
}

/**
 * Returns the variables that foreman and honcho set for the Procfile entry at this position.
 * `basePort` is the value that PORT already has in the environment.
 */
export function procfileVariables(
  name: string,
  position: number,
  basePort = '',
): NodeJS.ProcessEnv {
  const port = (/^\d+$/.test(basePort) ? Number(basePort) : FIRST_PORT) + position * PORT_SPACING;
  return { PORT: String(port), PS: `${name}.1`, HONCHO_PROCESS_NAME: `${name}.1` };
}

function describeSpace(char: string): string {
  const code = `U+${char.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;
  return `${'\u00a0\u202f'.includes(char) ? 'a no-break space' : 'an unusual space'} (${code})`;
}
