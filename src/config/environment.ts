import { resolve } from 'node:path';
import { errorMessage } from '../errors.ts';
import { displayPath, statOrNothing } from '../util/paths.ts';
import { type Assignment, expand, hasReference, parseEnvFile } from './env-file.ts';
import type { WorkerSpec } from './plan.ts';
import { procfileVariables } from './procfile.ts';
import { readText } from './read-text.ts';

/** The environment for one start: ours, then the env files as they are now, a Procfile's variables, and `env`. */
export function readEnvironment(spec: WorkerSpec, warn = (_message: string): void => {}): NodeJS.ProcessEnv {
  const { cwd, envFile, name = '', procfile } = spec;
  const read = procfile?.isEnvFileOptional ? readImplicit : readNamed;
  const base: NodeJS.ProcessEnv = Object.assign(
    { ...process.env },
    // A shell keeps PWD true; a program that is started in another folder would find ours.
    cwd === process.cwd() ? {} : { PWD: cwd },
    ...envFile.map((file) =>
      Object.fromEntries(read(resolve(cwd, file), warn).map(({ name, value }) => [name, value])),
    ),
  );
  return { ...base, ...(procfile && procfileVariables(name, procfile.position, base.PORT)), ...ownEnvironment(spec) };
}

/** For looking things up. A bad env file is left out: the start reports it. */
export function peekEnvironment(spec: WorkerSpec): NodeJS.ProcessEnv {
  try {
    return readEnvironment(spec);
  } catch {
    return readEnvironment({ ...spec, envFile: [] });
  }
}

function ownEnvironment({ env }: WorkerSpec): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, String(value)]));
}

function readNamed(path: string, warn: (message: string) => void): Assignment[] {
  const assignments = readEnvFile(path);
  const name = assignments.find(hasReference)?.name;
  if (name) {
    warn(
      `${displayPath(process.cwd(), path)}: --env-file does not fill in the \${…} in ${name}. Write the value out, or put it in single quotes if it is meant so`,
    );
  }
  return assignments;
}

/**
 * A Procfile's `.env`. Its references are filled in, since the app's own `load_dotenv()` leaves a variable alone that
 * is set. Nobody asked for this file, so it cannot be an error; `.env` is also a common name for a virtualenv.
 */
function readImplicit(path: string, warn: (message: string) => void): Assignment[] {
  try {
    return statOrNothing(path)?.isFile() ? expand(readEnvFile(path), process.env) : [];
  } catch (error) {
    warn(`${errorMessage(error)} It is left out`);
    return [];
  }
}

function readEnvFile(path: string): Assignment[] {
  return parseEnvFile(readText(path, `the env file ${displayPath(process.cwd(), path)}`));
}
