import { resolve } from 'node:path';
import { errorMessage, shortageIn } from '../errors.ts';
import { envFilesIn } from '../runtimes/env-files.ts';
import { withLocalPrograms } from '../runtimes/local-programs.ts';
import { displayPath, statOrNothing } from '../util/paths.ts';
import { type Assignment, expand, hasReference, parseEnvFile } from './env-file.ts';
import type { WorkerSpec } from './plan.ts';
import { procfileVariables } from './procfile.ts';
import { readText } from './read-text.ts';

/**
 * Builds the environment for one start. Each source overrides those before it: reworker's own
 * environment, the env files as they are now, a Procfile's variables, and the `env` key.
 */
export function readEnvironment(
  spec: WorkerSpec,
  warn = (_message: string): void => {},
): NodeJS.ProcessEnv {
  const { cwd, envFile, expandEnv, name = '', procfile } = spec;
  // Only a shell updates PWD, so a worker in another folder would otherwise inherit reworker's.
  const base: NodeJS.ProcessEnv = { ...process.env, ...(cwd !== process.cwd() && { PWD: cwd }) };
  for (const path of envFile.map((file) => resolve(cwd, file))) {
    const assignments = procfile?.isEnvFileOptional
      ? readOptionalEnvFile(path, warn)
      : readEnvFile(path);
    // A Procfile's `.env` is expanded even without `--expand-env`. The app's own `load_dotenv()`
    // does not override a variable that is set, so it would keep the unexpanded value.
    const isExpanded = expandEnv || procfile?.isEnvFileOptional;
    if (!isExpanded) warnOfReferences(path, assignments, warn);
    for (const { name, value } of isExpanded ? expand(assignments, base) : assignments)
      base[name] = value;
  }
  const env = {
    ...base,
    ...(procfile && procfileVariables(name, procfile.position, base.PORT)),
    ...ownEnvironment(spec),
  };
  return withLocalPrograms([spec.command, spec.check ?? '', spec.compiler ?? ''], { cwd, env });
}

/**
 * Returns the worker's environment for look-ups between starts. If an env file cannot be read, all
 * env files are left out, and the next start reports the error.
 */
export function peekEnvironment(spec: WorkerSpec): NodeJS.ProcessEnv {
  try {
    return readEnvironment(spec);
  } catch {
    return readEnvironment({ ...spec, envFile: [] });
  }
}

/** Lists the env files that reworker reads for the worker, and those that its command names. */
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
    `${displayPath(process.cwd(), path)}: --env-file does not fill in the \${…} in ${name}. Add --expand-env, or put the value in single quotes to keep it as written`,
  );
}

/**
 * Reads the `.env` beside a Procfile. The user did not ask for this file, so a bad one only causes
 * a warning. A folder is skipped silently, since `.env` is also a common name for a virtualenv.
 */
function readOptionalEnvFile(path: string, warn: (message: string) => void): Assignment[] {
  try {
    return statOrNothing(path)?.isFile() ? readEnvFile(path) : [];
  } catch (error) {
    // After a shortage the file itself is probably fine, so the worker must not start without it.
    if (shortageIn(error)) throw error;
    warn(`${errorMessage(error)} It is left out`);
    return [];
  }
}

export function readEnvFile(path: string): Assignment[] {
  return parseEnvFile(readText(path, `the env file ${displayPath(process.cwd(), path)}`));
}
