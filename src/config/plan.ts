import { realpathSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { ReworkerError } from '../errors.ts';
import { isNodeWorker } from '../runtimes/node.ts';
import { displayPath, statOrNothing } from '../util/paths.ts';
import { didYouMean } from '../util/text.ts';
import { isKept, keptName } from './keep.ts';
import {
  type ConfigSource,
  findConfig,
  type LoadedConfig,
  loadConfig,
  namedConfig,
} from './load.ts';
import type { LogOptions } from './log-options.ts';
import { withNeeds } from './needs.ts';
import {
  type Config,
  type Options,
  optionsSchema,
  validate,
  WORKER_KEYS,
  type WorkerConfig,
} from './schema.ts';
import { notAModule } from './values.ts';

const DEFAULTS = {
  env: {},
  envFile: [],
  watch: [],
  ignore: [],
  gitignore: true,
  signalScope: 'auto',
  onExit: 'wait',
  overlap: false,
} satisfies WorkerConfig;

type Defaults = Required<Pick<WorkerConfig, keyof typeof DEFAULTS>>;

/** One worker with its defaults filled in, but for those that a profile gives. The worker of a plain command has no name. */
export type WorkerSpec = WorkerConfig &
  Defaults & {
    name?: string;
    command: string | string[];
    cwd: string;
    keep: boolean;
    /** It is kept because the user says so, and not by a Procfile's default. */
    isKeptByName: boolean;
    dialect?: LoadedConfig['dialect'];
    /** For an entry of a Procfile. Its `.env`, unlike a file that the user names, need not exist. */
    procfile?: { position: number; isEnvFileOptional: boolean };
  };

/** What to run: options over the config file over the defaults. */
export interface Plan {
  cwd: string;
  source: ConfigSource | undefined;
  workers: WorkerSpec[];
  log: LogOptions;
  warnings: string[];
}

/** `source` pins the file when the config is read again. Workers without a command get an empty one. */
export function makePlan(options: Options, source?: ConfigSource): Plan {
  const { config: wanted, cwd: given, ...flags } = defined(validate(optionsSchema, options));
  const cwd = realFolder(resolve(given ?? '.'));
  const hasCommand = flags.command !== undefined;
  if (typeof wanted === 'string') source ??= namedConfig(cwd, wanted);
  else if (wanted) source ??= findConfig(cwd, hasCommand);
  const {
    config,
    warnings,
    dialect,
    names = [],
  }: LoadedConfig = source ? loadConfig(source, cwd) : { config: {}, warnings: [] };
  const { workers: declared, only, keep = [], ...rest } = { ...defined(config), ...flags };
  const { logFormat, quiet, verbose, clear, interactive } = rest;

  const base = source && !hasCommand ? dirname(source.path) : cwd;
  const specify = (own: WorkerConfig, name?: string): WorkerSpec => {
    // A worker from a file yields to the options; one from the options is the more specific of them.
    const layers = flags.workers ? [config, flags, own] : [config, own, flags];
    const merged: Config = Object.assign({}, ...layers.map(defined));
    const keys: WorkerConfig = Object.fromEntries(
      Object.entries(merged).filter(([key]) => WORKER_KEYS.includes(key)),
    );
    const env = Object.assign({}, ...layers.map((layer) => layer.env));
    const spec = {
      ...DEFAULTS,
      command: [],
      ...keys,
      env,
      name,
      dialect,
      isKeptByName: name !== undefined && keep.includes(name),
      cwd: realFolder(resolve(base, keys.cwd ?? '.')),
    };
    // Two runs of a step must not meet, and a step has no boot to save.
    if (spec.once)
      Object.assign(spec, {
        overlap: false,
        warm: false,
        preboot: false,
        ready: undefined,
        readyPort: undefined,
      });
    const position = flags.workers ? -1 : names.indexOf(name ?? '');
    if (position < 0) return { ...spec, keep: isKept(spec, keep, false) };
    const procfile = { position, isEnvFileOptional: !keys.envFile };
    return { ...spec, envFile: keys.envFile ?? ['.env'], procfile, keep: isKept(spec, keep, true) };
  };
  const workers =
    declared && (flags.workers || !hasCommand)
      ? Object.entries(declared).map(([name, own]) => specify(own, name))
      : [specify({})];
  if (!hasCommand || flags.keep) pick(workers, keep.map(keptName));
  const picked = hasCommand && !flags.only ? undefined : only;
  const running = withNeeds(pick(workers, picked), workers);
  const log = { logFormat, quiet, verbose, clear, interactive };
  return { cwd, source, workers: workers.filter((each) => running.includes(each)), log, warnings };
}

/** Refuses a plan that can be explained but not run. */
export function checkRunnable({ cwd, source, workers }: Plan): void {
  const file = source && displayPath(cwd, source.path);
  if (workers.length === 0)
    throw new ReworkerError(`${file ?? 'workers'} names no worker. Add one.`);
  for (const {
    name,
    command,
    overlap,
    debug,
    readyPort,
    watch,
    warmExclude,
    cwd: folder,
  } of workers) {
    const place = [file, name && `worker "${name}"`].filter(Boolean).join(': ');
    const refuse = (problem: string): never => {
      throw new ReworkerError(place ? `${place}: ${problem}` : problem);
    };
    if (command.length === 0) {
      refuse(
        place
          ? 'no "command". Add one, or give it on the command line.'
          : 'no command and no config file. Try: reworker -- celery -A shop worker, or see reworker --help.',
      );
    }
    if (watch.length === 0 && dirname(folder) === folder) {
      refuse(
        `that would watch all of ${folder}. Start in the project's folder, or narrow it with --watch.`,
      );
    }
    const dashed = warmExclude?.find((each) => /[@-]/.test(each));
    if (dashed && !isNodeWorker({ command, cwd: folder, env: process.env }))
      refuse(notAModule(dashed));
    if (overlap && debug)
      refuse('--overlap and --debug cannot be combined: two runs cannot share a debug port.');
    if (overlap && readyPort)
      refuse('--overlap and --ready-port cannot be combined: the old run holds the port.');
    if (debug && workers.some((other) => other.name !== name && other.debug?.port === debug.port)) {
      refuse(
        `another worker has debug port ${debug.port} too. Pick one with --only, or set "debug" per worker.`,
      );
    }
  }
}

export function pick<Worker extends { name?: string }>(
  workers: Worker[],
  names: readonly string[] = [],
): Worker[] {
  const known = workers.flatMap(({ name }) => name ?? []);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    const list =
      known.length > 0 ? ` The workers are ${known.join(', ')}.` : ' The only worker has no name.';
    throw new ReworkerError(
      `there is no worker "${unknown}".${didYouMean(unknown, known) || list}`,
    );
  }
  return names.length === 0
    ? workers
    : workers.filter(({ name }) => name !== undefined && names.includes(name));
}

export function configLabel(cwd: string, { path, section }: ConfigSource): string {
  return section ? `${displayPath(cwd, path)} (${section})` : displayPath(cwd, path);
}

function defined<Keys extends object>(keys: Keys): Partial<Keys> {
  return Object.fromEntries(
    Object.entries(keys).filter(([, value]) => value !== undefined),
  ) as Partial<Keys>;
}

function realFolder(path: string): string {
  if (!statOrNothing(path)?.isDirectory())
    throw new ReworkerError(`cwd: ${path} is not a folder. Correct the path.`);
  return realpathSync(path);
}
