import { basename, dirname } from 'node:path';
import { envFilesOf } from '../config/environment.ts';
import type { Plan, WorkerSpec } from '../config/plan.ts';
import { Rules } from '../watch/rules/rules.ts';
import type { PollOptions } from '../watch/sources/router.ts';
import type { Links } from './links.ts';

/**
 * Returns a worker's watch rules. They skip the config file, unless the config is a section of
 * package.json or pyproject.toml, which are also ordinary watched files.
 */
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

/**
 * Merges the workers' polling options, since they share one watcher. It polls if any worker asks
 * for that, and at the shortest interval. Polling is ruled out only if every worker rules it out.
 */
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
