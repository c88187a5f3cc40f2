import { setTimeout as sleep } from 'node:timers/promises';
import type { Exit } from '../events.ts';
import { exitOf } from '../process/exit.ts';
import type { StopHelper } from '../process/run.ts';
import { sendSignal } from '../process/signals.ts';
import { socketsOf } from '../process/sockets.ts';
import type { TreeScan } from '../process/tree-scan.ts';
import { inspectorPort } from '../runtimes/node.ts';
import type { Inspector } from './cdp.ts';

const ATTACH_TIMEOUT_MS = 1000;
const EXIT_CODE_BINDING = '__reworkerExit';

/**
 * Helps to stop a Node worker that runs under the user's own `--inspect`. A paused worker cannot
 * run its signal handler, and a finished one waits for the debugger to disconnect. So reworker
 * attaches as a second client, resumes the worker whenever it pauses, and kills it once it has run
 * its last line. `commandPort` is the port in the worker's command, which is needed if the worker
 * has overwritten its argv with a process title.
 */
export function releaseInspectors(
  scan: TreeScan,
  commandPort: number | undefined,
): StopHelper | undefined {
  const targets = scan.members.flatMap((member) => {
    const { argv, variable } = scan.details(member);
    const asked = inspectorPort(argv, variable('NODE_OPTIONS')) ?? commandPort;
    const port = asked ?? (variable('VSCODE_INSPECTOR_OPTIONS') ? 0 : undefined);
    return port === undefined
      ? []
      : portsInUse(member.pid, port).map((each) => ({ pid: member.pid, ...each }));
  });
  if (targets.length === 0) return undefined;

  const inspectors: Inspector[] = [];
  let exit: Exit | undefined;
  let isOver = false;
  const join = async ({ pid, port, hasFinished }: (typeof targets)[number]): Promise<void> => {
    if (hasFinished) return void sendSignal(pid, 'SIGKILL');
    const cdp = await import('./cdp.ts');
    const url = await cdp.findInspector(port);
    const inspector = url ? await cdp.Inspector.connect(url) : undefined;
    if (!inspector) return;
    inspectors.push(inspector);
    if (isOver || (await inspector.evaluate('process.pid')) !== pid) return inspector.close();
    let code = 0;
    inspector.onEvent = (method, { name, payload }) => {
      if (method === 'Debugger.paused') void inspector.call('Debugger.resume');
      if (method === 'Runtime.bindingCalled' && name === EXIT_CODE_BINDING) code = Number(payload);
      if (method !== cdp.WAITING_FOR_DISCONNECT) return;
      exit = exitOf(code, null);
      sendSignal(pid, 'SIGKILL');
    };
    await Promise.all([
      // The worker reports its exit code from an `exit` handler. It cannot be asked afterwards,
      // because a process whose event loop has run empty evaluates nothing more.
      inspector.call('Runtime.addBinding', { name: EXIT_CODE_BINDING }),
      inspector.evaluate(
        `void process.on('exit', () => ${EXIT_CODE_BINDING}(String(process.exitCode ?? 0)))`,
      ),
      inspector.notifyWhenWaitingForDisconnect(),
      inspector.call('Debugger.enable'),
    ]);
  };
  return {
    ready: Promise.race([
      Promise.all(targets.map(join)),
      sleep(ATTACH_TIMEOUT_MS, undefined, { ref: false }),
    ]).then(() => {}),
    finish() {
      isOver = true;
      for (const inspector of inspectors) inspector.close();
      return exit;
    },
  };
}

/**
 * Lists the process's inspector ports that have a client. If `port` is 0, every port that the
 * process listens on is a candidate.
 */
function portsInUse(pid: number, port: number): { port: number; hasFinished: boolean }[] {
  const sockets = socketsOf(pid);
  if (!sockets) return port ? [{ port, hasFinished: false }] : [];
  const has = (port: number, isListening: boolean): boolean =>
    sockets.some((socket) => socket.port === port && socket.isListening === isListening);
  const ports = port
    ? [port]
    : sockets.filter(({ isListening }) => isListening).map((socket) => socket.port);
  // Node stops listening once it has finished and is waiting for its clients to disconnect.
  return ports
    .filter((port) => has(port, false))
    .map((port) => ({ port, hasFinished: !has(port, true) }));
}
