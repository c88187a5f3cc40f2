import type { WorkerSpec } from '../config/plan.ts';
import { innerWatcher } from '../runtimes/self-watching.ts';
import { shownLine } from '../util/command.ts';

/** For a worker whose command has a reloader of its own. `--keep` says that this is meant. */
export function innerWatcherWarning({ command, cwd, isKeptByName, keep, name }: WorkerSpec): string | undefined {
  const watcher = isKeptByName ? undefined : innerWatcher(command, cwd);
  if (!watcher) return undefined;
  const instead =
    watcher.instead.length > 0 ? `write: ${shownLine(watcher.instead)}` : 'write only the command that it runs';
  const ifMeant = keep ? ` (or, if it has no jobs, say --keep ${name})` : '';
  return `${watcher.name} restarts the worker by itself, and can kill its job. Take that reloader out${ifMeant}, and ${instead}`;
}
