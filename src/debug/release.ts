import { setTimeout as sleep } from 'node:timers/promises';
import type { Exit } from '../events.ts';
import { exitOf } from '../process/exit.ts';
import type { StopHelper } from '../process/run.ts';
import { sendSignal } from '../process/signals.ts';
import { socketsOf } from '../process/sockets.ts';
import type { TreeScan } from '../process/tree-scan.ts';
import { inspectorPort } from '../runtimes/node.ts';
import type { Inspector } from './cdp.ts';

const LONGEST_DELAY_MS = 1000;
const BINDING = '__reworkerExit';

/**
 * For a Node worker under the user's own `--inspect`. While it is paused it cannot run its signal handler, and when it
 * has finished it waits for the client to leave. So we join as a second client: we resume it whenever it pauses, and
 * kill it once it has run its last line. `declared` is the port in the command, for a worker that has changed its title.
 */
export function releaseInspectors(
  scan: TreeScan,
  declared: number | undefined,
): StopHelper | undefined {
  const targets = scan.members.flatMap((member) => {
    const { argv, variable } = scan.details(member);
    const asked = inspectorPort(argv, variable('NODE_OPTIONS')) ?? declared;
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
      if (method === 'Runtime.bindingCalled' && name === BINDING) code = Number(payload);
      if (method !== cdp.LAST_CALL) return;
      exit = exitOf(code, null);
      sendSignal(pid, 'SIGKILL');
    };
    await Promise.all([
      // By the last call, a process whose event loop has run empty evaluates nothing.
      inspector.call('Runtime.addBinding', { name: BINDING }),
      inspector.evaluate(
        `void process.on('exit', () => ${BINDING}(String(process.exitCode ?? 0)))`,
      ),
      inspector.askForLastCall(),
      inspector.call('Debugger.enable'),
    ]);
  };
  return {
    ready: Promise.race([
      Promise.all(targets.map(join)),
      sleep(LONGEST_DELAY_MS, undefined, { ref: false }),
    ]).then(() => {}),
    finish() {
      isOver = true;
      for (const inspector of inspectors) inspector.close();
      return exit;
    },
  };
}

/** The inspector ports that have a client. Port 0 stands for whichever the process listens on. */
function portsInUse(pid: number, port: number): { port: number; hasFinished: boolean }[] {
  const sockets = socketsOf(pid);
  if (!sockets) return port ? [{ port, hasFinished: false }] : [];
  const has = (port: number, isListening: boolean): boolean =>
    sockets.some((socket) => socket.port === port && socket.isListening === isListening);
  const ports = port
    ? [port]
    : sockets.filter(({ isListening }) => isListening).map((socket) => socket.port);
  // Node stops listening when it begins to wait for its clients to leave.
  return ports
    .filter((port) => has(port, false))
    .map((port) => ({ port, hasFinished: !has(port, true) }));
}
