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
} satisfies WorkerConfig;

type Defaults = Required<Pick<WorkerConfig, keyof typeof DEFAULTS>>;

/**
 * One worker's settings, with every default filled in except those that depend on its queue's
 * profile. The worker of a plain command has no name.
 */
export type WorkerSpec = WorkerConfig &
  Defaults & {
    name?: string;
    command: string | string[];
    cwd: string;
    keep: boolean;
    /**
     * Whether the user has named this worker in `keep`, as opposed to a Procfile keeping it by
     * default.
     */
    isKeptByName: boolean;
    dialect?: LoadedConfig['dialect'];
    /**
     * Set for an entry of a Procfile. Its default `.env` need not exist, unlike an env file that
     * the user names.
     */
    procfile?: { position: number; isEnvFileOptional: boolean };
  };

/**
 * Everything that reworker is to run. Options override the config file, which overrides defaults.
 */
export interface Plan {
  cwd: string;
  source: ConfigSource | undefined;
  workers: WorkerSpec[];
  log: LogOptions;
  warnings: string[];
}

/**
 * Builds the plan from the options and the config file. A reload passes `source`, so that the same
 * file is read again. A worker without a command gets an empty one, which `checkRunnable` refuses.
 */
export function makePlan(options: Options, source?: ConfigSource): Plan {
  const {
    config: configOption,
    cwd: cwdOption,
    ...flags
  } = defined(validate(optionsSchema, options));
  const cwd = realFolder(resolve(cwdOption ?? '.'));
  const hasCommand = flags.command !== undefined;
  if (typeof configOption === 'string') source ??= namedConfig(cwd, configOption);
  else if (configOption) source ??= findConfig(cwd, hasCommand);
  const {
    config,
    warnings,
    dialect,
    names = [],
  }: LoadedConfig = source ? loadConfig(source, cwd) : { config: {}, warnings: [] };
  const { workers: declared, only, keep = [], ...rest } = { ...defined(config), ...flags };
  const { logFormat, quiet, verbose, clear, interactive } = rest;

  const base = source && !hasCommand ? dirname(source.path) : cwd;
  const makeSpec = (own: WorkerConfig, name?: string): WorkerSpec => {
    // Top-level options override a worker from the config file. A worker that is defined in the
    // options overrides them instead, because its own keys are more specific.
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
    // Two runs of a step must never overlap. A step also has no boot for a spare to speed up, and
    // it is ready only once it has exited.
    if (spec.once)
      Object.assign(spec, {
        fast: false,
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
      ? Object.entries(declared).map(([name, own]) => makeSpec(own, name))
      : [makeSpec({})];
  if (!hasCommand || flags.keep) pick(workers, keep.map(keptName));
  const picked = hasCommand && !flags.only ? undefined : only;
  const running = withNeeds(pick(workers, picked), workers);
  const log = { logFormat, quiet, verbose, clear, interactive };
  return { cwd, source, workers: workers.filter((each) => running.includes(each)), log, warnings };
}

/**
 * Throws if the plan cannot be run. `makePlan` does not check this, so that `explain` still works.
 */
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
          : 'no command and no config file. Try: reworker -- celery -A shop worker, or let reworker --init write a config.',
      );
    }
    if (watch.length === 0 && dirname(folder) === folder) {
      refuse(
        `that would watch all of ${folder}. Start in the project's folder, or narrow it with --watch.`,
      );
    }
    const npmStyleName = warmExclude?.find((each) => /[@-]/.test(each));
    if (npmStyleName && !isNodeWorker({ command, cwd: folder, env: process.env }))
      refuse(notAModule(npmStyleName));
    if (overlap && debug)
      refuse('--overlap and --debug cannot be combined: two runs cannot share a debug port.');
    if (overlap && readyPort)
      refuse('--overlap and --ready-port cannot be combined: the old run still uses the port.');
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
