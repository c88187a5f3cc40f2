import { basename, join } from 'node:path';
import { peekEnvironment } from '../../config/environment.ts';
import { makePlan, type WorkerSpec } from '../../config/plan.ts';
import { runsServer } from '../../runtimes/self-watching.ts';
import { statOrNothing } from '../../util/paths.ts';
import { type Finding, merge, notesOnly } from './finding.ts';
import { isQueueWorker, lastingPrograms } from './programs.ts';
import { describeRemoval, notesOnWatcher, unwatch } from './unwatch.ts';

/**
 * reworker runs a Procfile as it is, but a reworker.json hides it. So the config spells out what a
 * Procfile's entries get by themselves: `.env`, PORT, and which of them are kept.
 */
export function fromProcfile(root: string, path: string): Finding {
  const { workers, warnings } = makePlan({ cwd: root, config: path });
  const file = basename(path);
  const servers = workers.filter(({ command, cwd }) => runsServer(command, cwd));
  const notes = [
    ...warnings.map((warning) => `${warning}.`),
    ...servers.map(
      ({ name }) =>
        `${file} does not say what needs "${name}". Give it a "readyPort", and give those workers "needs": "${name}".`,
    ),
  ];
  return merge([...workers.map((spec) => fromEntry(spec, file)), notesOnly(...notes)]);
}

function fromEntry(spec: WorkerSpec, file: string): Finding {
  const { name = '', cwd } = spec;
  const unwatched = unwatch(String(spec.command), cwd);
  const { command, removed } = unwatched;
  const usesNoPort =
    !command.includes('PORT') && lastingPrograms(command, cwd).every(isQueueWorker);
  const keys = {
    command,
    ...(!usesNoPort && { env: { PORT: Number(peekEnvironment(spec).PORT) } }),
    ...(statOrNothing(join(cwd, '.env'))?.isFile() && { envFile: '.env', expandEnv: true }),
  };
  return {
    workers: [
      { name, keys, origin: file + describeRemoval(unwatched), isKept: spec.keep && !removed },
    ],
    notes: notesOnWatcher(name, unwatched),
  };
}
