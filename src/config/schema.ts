import * as z from 'zod/mini';
import { errorMessage, ReworkerError } from '../errors.ts';
import { didYouMean } from '../util/text.ts';
import { faultInNeeds } from './needs.ts';
import {
  parseDuration,
  parseEndpoint,
  parseExtensions,
  parseLaunchers,
  parseModules,
  parsePattern,
  parsePort,
  parseRegex,
  parseSignal,
  parseTimeout,
  splitList,
} from './values.ts';

const text = z.string({ error: 'expected a string.' });
export const flag = z.boolean({ error: 'expected true or false.' });
const scalar = z.union([z.string(), z.number()], { error: 'expected a string or a number.' });
export const texts = z.union([z.string(), z.array(z.string())], {
  error: 'expected a string or a list of strings.',
});
const patterns = parsed(texts, (value) => [value].flat().map(parsePattern));
const variables = z.record(
  z.string(),
  z.union([z.string(), z.number(), z.boolean()], {
    error: 'expected a string, a number or a boolean.',
  }),
  { error: 'expected an object of names and values.' },
);

const workerShape = {
  command: key(
    'A list is the exact argv; a string runs through the shell.',
    parsed(texts, checkCommand),
  ),
  cwd: key('The working folder, relative to the config file.', text),
  env: key('Variables added to the environment.', variables),
  envFile: key('Env files: watched, and read again for each start.', patterns),
  expandEnv: key('Fill in references to other variables in env files.', flag),
  watch: key('Paths or globs to watch. Default: the working folder.', patterns),
  ignore: key('Globs to ignore; a leading ! makes an exception.', patterns),
  ext: key(
    'Extensions of the files to watch, such as "py,html"; "*" for every file.',
    parsed(texts, parseExtensions),
  ),
  imports: key('Restart only for files that the worker has loaded, wherever they lie.', flag),
  gitignore: key('Whether .gitignore files are read. Default: true.', flag),
  debounce: key(
    'Quiet time before a restart, such as "200ms". Default: adaptive.',
    parsed(scalar, parseDuration),
  ),
  poll: key('Always (true) or never (false) poll. Default: chosen for each watched folder.', flag),
  pollInterval: key('Time between polls, such as "500ms".', parsed(scalar, parseDuration)),
  signal: key(
    'The stop signal. Default: SIGTERM, or what a known queue needs.',
    parsed(scalar, parseSignal),
  ),
  signalScope: key(
    '"tree" signals every process at once. Default: "auto".',
    oneOf(['auto', 'tree']),
  ),
  launcher: key(
    'Names of programs or scripts that only start the worker. The stop signal goes to the worker first.',
    parsed(texts, parseLaunchers),
  ),
  stopTimeout: key(
    'Time from the stop signal until the remaining processes are killed, or "never". Default: "60s" for a known queue, else "10s".',
    parsed(scalar, parseTimeout),
  ),
  onExit: key(
    'What to do when the worker ends by itself. Default: "wait".',
    oneOf(['wait', 'restart', 'exit']),
  ),
  fast: key('Restart sooner: boot the next worker before a save, where that is safe.', flag),
  overlap: key('Start the new worker while the old one drains.', flag),
  warm: key('Keep a spare Python or Node with the libraries already imported.', flag),
  warmExclude: key(
    'Modules or npm packages that the spare must not import.',
    parsed(texts, parseModules),
  ),
  preboot: key(
    'Keep a spare Celery or Django command that has booted, and apply saves to it.',
    flag,
  ),
  check: key('A shell command that must pass before the old worker is stopped.', text),
  compiler: key(
    'A shell command that watches and builds, such as "tsc -w". A save waits for its build.',
    text,
  ),
  ready: key(
    'The worker is ready once a line of its output matches this regex.',
    parsed(text, parseRegex),
  ),
  readyPort: key(
    'The worker is ready once this loopback port accepts connections.',
    parsed(scalar, parsePort),
  ),
  debug: key(
    '[host:]port of a debugger endpoint that outlives restarts.',
    parsed(scalar, parseEndpoint),
  ),
  pretty: key("Show the worker's JSON log records as readable lines.", flag),
};

/** These keys order a worker relative to the others, so they cannot be top-level defaults. */
const orderShape = {
  needs: key(
    'Names of workers that must be ready before this one starts.',
    parsed(texts, splitList),
  ),
  once: key('A step, such as a migration: it is ready when it has exited 0.', flag),
};

const workerSchema = strictObject({ ...workerShape, ...orderShape });

const validNeeds = z.check<Record<string, WorkerConfig>>(({ value, issues }) => {
  const fault = faultInNeeds(value);
  if (fault)
    issues.push({
      code: 'custom',
      input: value,
      path: [fault.name, 'needs'],
      message: fault.message,
    });
});

const configShape = {
  $schema: key('The JSON Schema of this file, for editors.', text),
  ...workerShape,
  workers: key(
    'Workers by name. Top-level keys are their defaults.',
    z
      .record(z.string().check(z.regex(/^\w[\w.-]*$/)), workerSchema, {
        error: (issue) =>
          issue.code === 'invalid_key'
            ? 'a worker name may contain only letters, digits, "_", "." and "-".'
            : 'expected an object of workers by name.',
      })
      .check(validNeeds),
  ),
  only: key('Names of the workers to run. Default: all.', parsed(texts, splitList)),
  keep: key(
    'Names of workers that saves do not restart; a leading ! lets saves restart that worker.',
    parsed(texts, splitList),
  ),
  logFormat: key(
    'The format of reworker\'s own lines. Default: "pretty".',
    oneOf(['pretty', 'json']),
  ),
  quiet: key('Log only warnings and failures.', flag),
  verbose: key('Also log each signal and stop.', flag),
  clear: key('Clear the terminal at each restart.', flag),
  interactive: key('Give each run a terminal of its own, and take keys.', flag),
};

export const WORKER_KEYS = Object.keys({ ...workerShape, ...orderShape });
export const CONFIG_KEYS = Object.keys(configShape);

export const configSchema = strictObject(configShape);

export const optionsSchema = strictObject({
  ...configShape,
  config: key(
    'A config file, or true to look for one.',
    z.union([z.string(), z.boolean()], { error: 'expected a path or a boolean.' }),
  ),
});

/** What `supervise()` takes: the keys of a config file, plus `config`. */
export type Options = z.input<typeof optionsSchema>;
export type ConfigInput = z.input<typeof configSchema>;
export type Config = z.output<typeof configSchema>;
export type WorkerConfig = z.output<typeof workerSchema>;
export type KeyPath = (string | number)[];

/**
 * Returns the parsed input, or throws for its first problem. `locate` turns the path of the bad key
 * into the file position that the message starts with.
 */
export function validate<Schema extends z.ZodMiniType>(
  schema: Schema,
  input: unknown,
  locate: (path: KeyPath) => string = () => '',
): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const issue = result.error.issues[0];
  const path = (issue?.path ?? []).filter((part) => typeof part !== 'symbol');
  const place = locate(
    issue?.code === 'unrecognized_keys' ? [...path, ...issue.keys.slice(0, 1)] : path,
  );
  throw new ReworkerError([place, path.join('.'), issue?.message].filter(Boolean).join(': '));
}

function key<Schema extends z.ZodMiniType>(
  description: string,
  schema: Schema,
): z.ZodMiniOptional<Schema> {
  return z.optional(schema).check(z.describe(description));
}

function parsed<Schema extends z.ZodMiniType, Value>(
  schema: Schema,
  parse: (input: z.output<Schema>) => Value,
): z.ZodMiniPipe<Schema, z.ZodMiniTransform<Awaited<Value>, z.output<Schema>>> {
  return z.pipe(
    schema,
    z.transform((input, context) => {
      try {
        return parse(input);
      } catch (error) {
        context.issues.push({ code: 'custom', input, message: errorMessage(error) });
        return z.NEVER;
      }
    }),
  );
}

function oneOf<const Word extends string>(
  words: readonly Word[],
): z.ZodMiniEnum<{ [Key in Word]: Key }> {
  return z.enum(words, {
    error: ({ input }) => `expected ${words.join(' or ')}.${didYouMean(String(input), words)}`,
  });
}

function strictObject<Shape extends z.core.$ZodLooseShape>(
  shape: Shape,
): z.ZodMiniObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => {
      if (issue.code !== 'unrecognized_keys')
        return 'expected an object, such as { "command": "node worker.js" }.';
      const name = issue.keys[0] ?? '';
      const hint =
        didYouMean(name, Object.keys(shape)) || ` The keys are ${Object.keys(shape).join(', ')}.`;
      return `unknown key "${name}".${hint}`;
    },
  });
}

function checkCommand(command: string | string[]): string | string[] {
  if (![command].flat()[0]?.trim())
    throw new ReworkerError('the command is empty. Name the program to run.');
  return typeof command === 'string' ? command.trim() : command;
}
