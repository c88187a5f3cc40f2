import { basename } from 'node:path';
import { BUILDS_NOTHING, HELPERS } from '../probe/children.ts';
import type { ProbeLog } from '../probe/probe-log.ts';
import type { InspectedProcess } from '../process/run.ts';
import { commandsIn } from '../runtimes/command-line.ts';
import type { Program } from '../runtimes/programs.ts';
import { pythonArgv } from '../runtimes/python.ts';
import type { Launch } from '../util/command.ts';

/** Why a run may depend on files that its log does not name. Returns nothing if the log is the whole story. */
export function blindSpotOf(
  launch: Launch,
  processes: InspectedProcess[],
  log: ProbeLog,
): string | undefined {
  if (log.isLost) return `the probe cannot write to ${log.folder}`;
  const silent = processes.filter(({ pid }) => !log.processes.has(pid));
  const stranger = silent.find(({ program }) => !isPassive(program));
  if (stranger || silent.length === processes.length) {
    const name = stranger?.program.launcher
      ? stranger.program.name
      : basename(stranger?.argv[0] ?? '');
    return `${name || 'the worker'} does not report what it loads`;
  }
  if (log.unseenProgram) return `${log.unseenProgram} does not report what it loads`;
  if (log.hasUnseenThread) return 'a thread does not report what it loads';
  // A shell shows the script that a package manager has found for itself.
  const commands = [
    launch.command,
    ...silent.filter(({ program }) => program.runtime === 'shell').map(({ argv }) => argv),
  ];
  const [builder] = commands.flatMap((command) => buildersIn({ ...launch, command }));
  return builder && `${builder} runs before the worker, and may build from any file`;
}

function isPassive({ name, runtime, launcher, queue, executable }: Program): boolean {
  // On Windows `celery.exe` and `py.exe` only start Python.
  const isStub =
    process.platform === 'win32' &&
    (executable === 'py' || (queue !== undefined && runtime === undefined));
  return (
    isStub ||
    runtime === 'shell' ||
    HELPERS.test(name) ||
    (launcher !== undefined && !launcher.builds)
  );
}

/** Python reports all that it reads, so a step in Python is none. */
function buildersIn(launch: Launch): string[] {
  const steps = commandsIn(launch.command, launch.cwd);
  const last = steps.findLastIndex(({ isLasting }) => isLasting);
  return steps
    .filter(({ isLasting }, index) => index < last && !isLasting)
    .flatMap(({ argv }) =>
      argv[0] && !BUILDS_NOTHING.test(argv[0]) && !pythonArgv(argv, launch) ? argv[0] : [],
    );
}
