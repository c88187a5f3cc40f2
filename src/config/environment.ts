import { resolve } from 'node:path';
import { parse } from 'dotenv';
import type { WorkerSpec } from './plan.ts';
import { readText } from './read-text.ts';

/** The environment for one start: ours, then the env files as they are now, then `env`. */
export function readEnvironment({ cwd, envFile, env }: WorkerSpec): NodeJS.ProcessEnv {
  return Object.assign(
    { ...process.env },
    // A shell keeps PWD true; a program that is started in another folder would find ours.
    cwd === process.cwd() ? {} : { PWD: cwd },
    ...envFile.map((file) => parse(readText(resolve(cwd, file), `the env file ${file}`))),
    Object.fromEntries(Object.entries(env).map(([name, value]) => [name, String(value)])),
  );
}
