import { resolve } from 'node:path';
import * as z from 'zod/mini';
import { statOrNothing } from '../util/paths.ts';
import type { JsonDocument } from './json.ts';
import { flag, texts, validate } from './schema.ts';
import { splitList } from './values.ts';

const IDENTICAL_KEYS = ['signal', 'env', 'quiet', 'verbose'];

const milliseconds = z.union(
  [z.number(), z.string().check(z.regex(/^\d+(\.\d+)?(ms)?$/, 'expected milliseconds.'))],
  {
    error: 'expected milliseconds.',
  },
);
const translatedShape = {
  exec: z.optional(
    z.union([z.string(), z.array(z.string())], {
      error: 'expected a shell command, or a list of its words.',
    }),
  ),
  watch: z.optional(texts),
  ignore: z.optional(texts),
  ext: z.optional(texts),
  delay: z.optional(milliseconds),
  pollingInterval: z.optional(milliseconds),
  legacyWatch: z.optional(flag),
  exitcrash: z.optional(flag),
};
const nodemonSchema = z.looseObject(translatedShape, { error: 'expected an object.' });

/** What package.json says to run. */
export interface PackageStart {
  main?: string;
  start?: string;
}

/** Translates nodemon's keys into reworker's. `folder` is the folder of the config file. */
export function fromNodemon(
  document: JsonDocument,
  folder: string,
  packageStart: PackageStart,
): { input: unknown; warnings: string[] } {
  const source = validate(nodemonSchema, document.value, document.locate);
  const inMs = (value: string | number | undefined): string | undefined =>
    value === undefined ? undefined : `${Number.parseFloat(String(value))}ms`;
  const list = (value: string | string[] | undefined): string[] | undefined =>
    value === undefined ? undefined : [value].flat();
  const ext = source.ext === '' ? '*' : source.ext;
  const input = {
    ...Object.fromEntries(IDENTICAL_KEYS.map((key) => [key, source[key]])),
    command:
      source.exec === undefined
        ? defaultCommand(folder, packageStart)
        : shellLine([source.exec].flat()),
    watch: list(source.watch)?.map((pattern) => watchPattern(pattern, ext)),
    ignore: list(source.ignore)?.map((pattern) => ignorePattern(pattern, folder)),
    ext,
    debounce: inMs(source.delay),
    poll: source.legacyWatch || undefined,
    pollInterval: inMs(source.pollingInterval),
    onExit: source.exitcrash ? 'exit' : undefined,
  };
  const warnings = Object.keys(source)
    .filter(
      (key) =>
        key !== '$schema' && !IDENTICAL_KEYS.includes(key) && !Object.hasOwn(translatedShape, key),
    )
    .map(
      (key) => `${document.locate([key])}: nodemon's "${key}" has no counterpart and is ignored`,
    );
  return { input, warnings };
}

function defaultCommand(folder: string, { main, start }: PackageStart): string | string[] {
  const startsWorkerDirectly = start !== undefined && !/\b(nodemon|reworker)\b/.test(start);
  if (main === undefined && startsWorkerDirectly && !statOrNothing(resolve(folder, 'index.js')))
    return start;
  return ['node', main ?? 'index.js'];
}

/**
 * Joins a list into one shell line as nodemon does, which quotes an argument only if it is empty or
 * contains a space.
 */
function shellLine([program = '', ...args]: string[]): string {
  return [
    program,
    ...args.map((word) => (/^[^ ]+$/.test(word) ? word : JSON.stringify(word))),
  ].join(' ');
}

/**
 * In nodemon, a pattern that ends in stars matches every file below the folder that has an
 * extension in `ext`. reworker does not apply `ext` to a glob, so the extensions go into the glob.
 */
function watchPattern(pattern: string, ext: string | string[] | undefined): string {
  const extensions = splitList(ext ?? '*').map((each) => each.replace(/^\*?\./, ''));
  const folder = /^(.*?)(?:(?:^|\/)\*+)+$/.exec(pattern)?.[1];
  if (folder === undefined || pattern.startsWith('!') || extensions.includes('*')) return pattern;
  if (folder === '' || folder === '.') return '.';
  return `${folder}/**/*.${extensions.length === 1 ? extensions[0] : `{${extensions}}`}`;
}

/**
 * In nodemon, the name of an existing folder ignores only that folder, and any other pattern
 * matches at any depth.
 */
function ignorePattern(pattern: string, folder: string): string {
  if (/^(!|\/|\.\.?\/|\*\*\/|\s*$)/.test(pattern)) return pattern;
  if (statOrNothing(resolve(folder, pattern))?.isDirectory()) return `./${pattern}`;
  const anywhere = /\/./.test(pattern) && !pattern.startsWith('.') ? `**/${pattern}` : pattern;
  // nodemon treats a name that ends in a star as a folder, unless the pattern has an extension.
  return /[^*/]\*$/.test(pattern) && !pattern.includes('*.') ? `${anywhere}/` : anywhere;
}
