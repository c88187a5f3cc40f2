import { ReworkerError } from '../errors.ts';
import type { ConfigInput } from './schema.ts';

export function fromProcfile(text: string, file: string): ConfigInput {
  const workers = new Map<string, { command: string }>();
  for (const [index, line] of text.split('\n').entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const place = `${file}:${index + 1}`;
    const [, name, command] = /^(\w[\w.-]*)\s*:\s*(.+)$/.exec(line.trim()) ?? [];
    if (name === undefined || command === undefined) {
      throw new ReworkerError(`${place}: expected "name: command", such as "worker: celery -A shop worker".`);
    }
    if (workers.has(name)) throw new ReworkerError(`${place}: "${name}" is defined twice. Rename or remove one.`);
    if (name !== 'release') workers.set(name, { command });
  }
  return { workers: Object.fromEntries(workers) };
}
