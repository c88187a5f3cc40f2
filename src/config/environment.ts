import { resolve } from 'node:path';
import { parse } from 'dotenv';
import { displayPath } from '../util/paths.ts';
import type { WorkerSpec } from './plan.ts';
import { readText } from './read-text.ts';

/** The environment for one start: ours, then the env files as they are now, then `env`. */
export function readEnvironment(spec: WorkerSpec): NodeJS.ProcessEnv {
  const { cwd, envFile } = spec;
  const paths = envFile.map((file) => resolve(cwd, file));
  return Object.assign(
    { ...process.env },
    // A shell keeps PWD true; a program that is started in another folder would find ours.
    cwd === process.cwd() ? {} : { PWD: cwd },
    ...paths.map((path) => parse(readText(path, `the env file ${displayPath(process.cwd(), path)}`))),
    ownEnvironment(spec),
  );
}

export function ownEnvironment({ env }: WorkerSpec): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, String(value)]));
}
