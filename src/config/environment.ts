import { resolve } from 'node:path';
import { parse } from 'dotenv';
import { errorMessage } from '../errors.ts';
import { displayPath, statOrNothing } from '../util/paths.ts';
import type { WorkerSpec } from './plan.ts';
import { procfileVariables } from './procfile.ts';
import { readText } from './read-text.ts';

/** As in a shell, and unlike in dotenv, such a `#` starts no comment: it is common in passwords and URLs. */
const HASH_IN_WORD = /(?<=[^\s"'`])#/g;

/** The environment for one start: ours, then the env files as they are now, a Procfile's variables, and `env`. */
export function readEnvironment(spec: WorkerSpec, warn = (_message: string): void => {}): NodeJS.ProcessEnv {
  const { cwd, envFile, name = '', procfile } = spec;
  const read = procfile?.isEnvFileOptional ? (path: string) => readOptional(path, warn) : readEnvFile;
  const base: NodeJS.ProcessEnv = Object.assign(
    { ...process.env },
    // A shell keeps PWD true; a program that is started in another folder would find ours.
    cwd === process.cwd() ? {} : { PWD: cwd },
    ...envFile.map((file) => read(resolve(cwd, file))),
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

function readEnvFile(path: string): NodeJS.ProcessEnv {
  const text = readText(path, `the env file ${displayPath(process.cwd(), path)}`);
  // A text that has been read holds no NUL.
  const entries = Object.entries(parse(text.replace(HASH_IN_WORD, '\0')));
  return Object.fromEntries(entries.map(([name, value]) => [name, value.replaceAll('\0', '#')]));
}

/** Nobody asked for this file, so it cannot be an error. `.env` is also a common name for a virtualenv. */
function readOptional(path: string, warn: (message: string) => void): NodeJS.ProcessEnv {
  try {
    return statOrNothing(path)?.isFile() ? readEnvFile(path) : {};
  } catch (error) {
    warn(`${errorMessage(error)} It is left out`);
    return {};
  }
}
