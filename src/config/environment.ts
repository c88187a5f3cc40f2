import { resolve } from 'node:path';
import { errorMessage, shortageIn } from '../errors.ts';
import { envFilesIn } from '../runtimes/env-files.ts';
import { displayPath, statOrNothing } from '../util/paths.ts';
import { type Assignment, expand, hasReference, parseEnvFile } from './env-file.ts';
import type { WorkerSpec } from './plan.ts';
import { procfileVariables } from './procfile.ts';
import { readText } from './read-text.ts';

/** The environment for one start: ours, then the env files as they are now, a Procfile's variables, and `env`. */
export function readEnvironment(
  spec: WorkerSpec,
  warn = (_message: string): void => {},
): NodeJS.ProcessEnv {
  const { cwd, envFile, expandEnv, name = '', procfile } = spec;
  // A shell keeps PWD true; a program that is started in another folder would find ours.
  const base: NodeJS.ProcessEnv = { ...process.env, ...(cwd !== process.cwd() && { PWD: cwd }) };
  for (const path of envFile.map((file) => resolve(cwd, file))) {
    const written = procfile?.isEnvFileOptional ? readImplicit(path, warn) : readEnvFile(path);
    // The app's own `load_dotenv()` leaves a variable alone that is set, so a Procfile's `.env` is filled in unasked.
    const isExpanded = expandEnv || procfile?.isEnvFileOptional;
    if (!isExpanded) warnOfReferences(path, written, warn);
    for (const { name, value } of isExpanded ? expand(written, base) : written) base[name] = value;
  }
  return {
    ...base,
    ...(procfile && procfileVariables(name, procfile.position, base.PORT)),
    ...ownEnvironment(spec),
  };
}

/** For looking things up. A bad env file is left out: the start reports it. */
export function peekEnvironment(spec: WorkerSpec): NodeJS.ProcessEnv {
  try {
    return readEnvironment(spec);
  } catch {
    return readEnvironment({ ...spec, envFile: [] });
  }
}

/** The env files that reworker reads for the worker, and those that its command names. */
export function envFilesOf({ envFile, command, cwd }: WorkerSpec): string[] {
  return [...envFile.map((file) => resolve(cwd, file)), ...envFilesIn(command, cwd)];
}

function ownEnvironment({ env }: WorkerSpec): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, String(value)]));
}

function warnOfReferences(
  path: string,
  assignments: Assignment[],
  warn: (message: string) => void,
): void {
  const name = assignments.find(hasReference)?.name;
  if (!name) return;
  warn(
    `${displayPath(process.cwd(), path)}: --env-file does not fill in the \${…} in ${name}. Add --expand-env, or put the value in single quotes if it is meant so`,
  );
}

/** A Procfile's `.env`. Nobody asked for this file, so it cannot be an error; `.env` is also a common name for a virtualenv. */
function readImplicit(path: string, warn: (message: string) => void): Assignment[] {
  try {
    return statOrNothing(path)?.isFile() ? readEnvFile(path) : [];
  } catch (error) {
    // The file is most likely sound, and the worker must not start without it.
    if (shortageIn(error)) throw error;
    warn(`${errorMessage(error)} It is left out`);
    return [];
  }
}

export function readEnvFile(path: string): Assignment[] {
  return parseEnvFile(readText(path, `the env file ${displayPath(process.cwd(), path)}`));
}
