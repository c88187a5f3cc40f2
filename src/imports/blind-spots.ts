import { basename } from 'node:path';
import type { ProbeLog } from '../probe/log.ts';
import { BUILDS_NOTHING, HELPERS, unseenIn } from '../probe/programs.ts';
import type { InspectedProcess } from '../process/run.ts';
import { commandsIn } from '../runtimes/command-line.ts';
import { pythonArgv } from '../runtimes/python.ts';
import type { Launch } from '../util/command.ts';

/**
 * A blind spot is a reason why a run may depend on files that its log does not name. This returns
 * a function that finds one, given the processes that the run has now.
 */
export function followBlindSpots(
  log: ProbeLog,
): (processes: InspectedProcess[]) => string | undefined {
  const launch = log.probedLaunch;
  let unseenProgram: string | undefined;
  // A thread is reported by its parent and by itself, in either order. This keeps the first.
  const threads = new Map<string, string>();
  log.listeners.push(({ kind, pid, fields: [detail, ...argv] }) => {
    if (kind === 'starts') unseenProgram ??= unseenIn(argv, detail === 'probed', launch);
    const thread = `${pid} ${detail}`;
    if (kind.startsWith('thread') && !threads.delete(thread)) threads.set(thread, kind);
  });
  return (processes) => {
    if (log.isLost) return `the probe cannot write to ${log.folder}`;
    const silent = processes.filter(({ pid }) => !log.processes.has(pid));
    const [active] = silent.filter((each) => !isPassive(each)).map(nameOf);
    const culprit =
      active ??
      (silent.length === processes.length ? 'the worker' : unseenProgram) ??
      ([...threads.values()].includes('thread') ? 'a thread' : undefined);
    if (culprit) return `${culprit} does not report what it loads`;
    // The argv of a shell shows the script that a package manager has looked up.
    const shells = silent.filter(({ program }) => program.runtime === 'shell');
    const commands = [launch.command, ...shells.map(({ argv }) => argv)];
    const [builder] = commands.flatMap((command) => buildersIn({ ...launch, command }));
    return builder && `${builder} runs before the worker, and may build from any file`;
  };
}

function nameOf({ program, argv }: InspectedProcess): string {
  return (program.launcher ? program.name : basename(argv[0] ?? '')) || 'the worker';
}

/** Whether a program without an agent only starts others, and reads nothing of the project. */
function isPassive({ program, argv }: InspectedProcess): boolean {
  const { name, runtime, launcher, queue, executable } = program;
  // `node --run` starts a script of package.json from native code, and loads no agent itself.
  if (runtime === 'node' && argv[1] === '--run') return true;
  // On Windows `celery.exe` and `py.exe` only start Python.
  const isStub = process.platform === 'win32' && (executable === 'py' || (!!queue && !runtime));
  return isStub || runtime === 'shell' || HELPERS.test(name) || (!!launcher && !launcher.builds);
}

/** Names the programs that run before the worker. Python is left out, as it reports its reads. */
function buildersIn(launch: Launch): string[] {
  const commands = commandsIn(launch.command, launch.cwd);
  const last = commands.findLastIndex(({ isLasting }) => isLasting);
  return commands
    .filter(({ isLasting }, index) => index < last && !isLasting)
    .flatMap(({ argv }) =>
      argv[0] && !BUILDS_NOTHING.test(argv[0]) && !pythonArgv(argv, launch) ? argv[0] : [],
    );
}
