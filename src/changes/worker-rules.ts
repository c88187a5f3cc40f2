import { basename, dirname } from 'node:path';
import { envFilesOf } from '../config/environment.ts';
import type { Plan, WorkerSpec } from '../config/plan.ts';
import { Rules } from '../watch/rules/rules.ts';
import type { PollOptions } from '../watch/sources/router.ts';
import type { Links } from './links.ts';

/** package.json and pyproject.toml are also ordinary watched files, so there the config is not kept from the workers' rules. */
export function workerRules(spec: WorkerSpec, { source }: Plan, { watched, files }: Links): Rules {
  return new Rules({
    ...spec,
    links: watched,
    sharedFiles: files,
    envFile: envFilesOf(spec),
    owner: spec.name ?? '',
    configFile: source && !source.section ? source.path : undefined,
  });
}

export function configRules(path: string): Rules {
  return new Rules({
    cwd: dirname(path),
    watch: [`./${basename(path)}`],
    ignore: [],
    gitignore: false,
  });
}

/** The watcher is shared, so the worker that asks for the most has its way. */
export function pollOptions({ workers }: Plan): PollOptions {
  const intervals = workers.flatMap(({ pollInterval }) => pollInterval ?? []);
  return {
    poll: workers.some(({ poll }) => poll)
      ? true
      : workers.every(({ poll }) => poll === false)
        ? false
        : undefined,
    pollInterval: intervals.length > 0 ? Math.min(...intervals) : undefined,
  };
}
