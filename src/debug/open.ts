import type { WorkerSpec } from '../config/plan.ts';
import { ReworkerError } from '../errors.ts';
import { cannotRun } from '../process/cannot-run.ts';
import { portOwner } from '../process/sockets.ts';
import { commandsIn } from '../runtimes/command-line.ts';
import { inspectorPort, runsOnNode } from '../runtimes/node.ts';
import { identify } from '../runtimes/programs.ts';
import { pythonArgv, usesPythonDebugger } from '../runtimes/python.ts';
import { findProgram, type Launch, wordsOf } from '../util/command.ts';
import type { DebugContext, Debugger } from './debugger.ts';

/**
 * When an editor launches python/reworker_host.py, that host starts reworker with this variable set
 * to the file descriptor of the channel between them.
 */
export const HOST_VARIABLE = 'REWORKER_HOST_FD';

/**
 * Opens the Python or Node debugger for a worker, if it needs one. Both are imported on demand,
 * because most workers need neither.
 */
export async function openDebugger(
  spec: WorkerSpec,
  launch: Launch,
  context: DebugContext,
): Promise<Debugger | undefined> {
  const { debug: endpoint, launcher: launchers } = spec;
  const hostFd = process.env[HOST_VARIABLE];
  if (!endpoint && !hostFd) return undefined;
  const argv = wordsOf(launch.command);
  const launchesNode = !hostFd && mayLaunchNode(argv, launch, launchers);
  const python =
    needsNoShell(launch.command) && !launchesNode ? pythonArgv(argv, launch) : undefined;
  if (!python && !launchesNode && (hostFd || !runsOnNode(argv, launch)))
    throw unknownRuntime(launch);
  if (usesPythonDebugger(argv) || inspectorPort(argv, launch.env.NODE_OPTIONS) !== undefined) {
    throw new ReworkerError(
      'the command opens a debugger of its own. Drop its debugger flags, or drop --debug.',
    );
  }
  if (hostFd || !endpoint) {
    delete process.env[HOST_VARIABLE];
    return (await import('./python-host.ts')).joinHost(Number(hostFd), spec, context);
  }
  const owner = await portOwner(endpoint.port);
  if (owner)
    throw new ReworkerError(
      `--debug: port ${endpoint.port} is in use by ${owner}. Stop that, or choose another.`,
    );
  if (python)
    return (await import('./python-host.ts')).startHost(
      endpoint,
      { ...launch, command: python },
      context,
    );
  return (await import('./inspector-endpoint.ts')).openInspectorEndpoint(
    endpoint,
    argv.join(' '),
    context.emit,
  );
}

/** Whether the program is a launcher, written in any language, whose arguments run Node. */
function mayLaunchNode(argv: string[], launch: Launch, launchers: string[] = []): boolean {
  const { launcher, args } = identify(argv, { cwd: launch.cwd, launchers });
  if (!launcher) return false;
  const inner = commandsIn(args, launch.cwd).map((simple) => simple.argv);
  return [...inner, args.slice(args.indexOf('--') + 1)].some((each) => runsOnNode(each, launch));
}

/** Whether the command has no shell syntax, so that it means the same when run without a shell. */
function needsNoShell(command: string | string[]): boolean {
  return typeof command !== 'string' || /^[\w\s@%+=:,./-]+$/.test(command);
}

function unknownRuntime(launch: Launch): ReworkerError {
  const [first = ''] = wordsOf(launch.command);
  if (needsNoShell(launch.command) && !first.includes('=') && !findProgram(first, launch)) {
    return cannotRun({ ...launch, command: [first] }, 'ENOENT', '');
  }
  return new ReworkerError(
    `cannot debug "${first}": it is not a Python or Node program that reworker can recognise. Name the interpreter and use no shell syntax (python -m celery …, node worker.js), and put wrappers before reworker (uv run reworker …).`,
  );
}
