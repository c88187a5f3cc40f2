import * as z from 'zod/mini';
import type { JsonDocument } from './json.ts';
import { validate } from './schema.ts';

const SAME_KEYS = ['watch', 'ignore', 'ext', 'signal', 'env', 'quiet', 'verbose'];

const wait = z.union([z.number(), z.string().check(z.regex(/^\d+(\.\d+)?(ms)?$/, 'expected milliseconds.'))], {
  error: 'expected milliseconds.',
});
const flag = z.boolean({ error: 'expected true or false.' });
const translatedShape = {
  exec: z.optional(z.string({ error: 'expected a shell command.' })),
  delay: z.optional(wait),
  pollingInterval: z.optional(wait),
  legacyWatch: z.optional(flag),
  exitcrash: z.optional(flag),
};
const nodemonSchema = z.looseObject(translatedShape, { error: 'expected an object.' });

/** Translates nodemon's keys into reworker's. `main` is the script that package.json names. */
export function fromNodemon(document: JsonDocument, main: string): { input: unknown; warnings: string[] } {
  const source = validate(nodemonSchema, document.value, document.locate);
  const inMs = (value: string | number | undefined): string | undefined =>
    value === undefined ? undefined : `${Number.parseFloat(String(value))}ms`;
  const input = {
    ...Object.fromEntries(SAME_KEYS.map((key) => [key, source[key]])),
    command: source.exec ?? ['node', main],
    debounce: inMs(source.delay),
    poll: source.legacyWatch || undefined,
    pollInterval: inMs(source.pollingInterval),
    onExit: source.exitcrash ? 'exit' : undefined,
  };
  const warnings = Object.keys(source)
    .filter((key) => key !== '$schema' && !SAME_KEYS.includes(key) && !Object.hasOwn(translatedShape, key))
    .map((key) => `${document.locate([key])}: nodemon's "${key}" has no counterpart and is ignored`);
  return { input, warnings };
}
