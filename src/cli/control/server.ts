import type { Server, Socket } from 'node:net';
import { errorMessage, reasonOf } from '../../errors.ts';
import type { Emit } from '../../events.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { ownSockets } from './find.ts';
import { listen } from './listen.ts';
import { ask, type ControlCommand, type Reply, STATUS } from './protocol.ts';

const MAX_COMMAND_LENGTH = 64 * 1024;

export interface Served {
  id: string;
  supervisor: Supervisor;
  /** Returns the fields of a reply that the supervisor does not know. */
  details(): Pick<Reply, 'identities' | 'unrecordedWarning'>;
}

/** Opens the control socket. If none can be made, reworker warns and runs without one. */
export async function serveControl(served: Served, emit: Emit): Promise<Server | undefined> {
  const warn = (message: string): undefined =>
    void emit({ type: 'warning', code: 'control-socket', message });
  try {
    const others = ownSockets(process.cwd());
    const server = await listen(`reworker-${served.id}`, (socket) => serve(socket, served));
    for (const path of others) {
      void ask(path, STATUS).then((reply) => {
        if (typeof reply !== 'object' || reply.pid === process.pid) return;
        warn(
          `another reworker (pid ${reply.pid}) runs in this folder; commands such as status, restart and quit reach both`,
        );
      });
    }
    return server;
  } catch (error) {
    return warn(
      `commands such as status, logs and quit cannot reach this reworker: ${reasonOf(error)}`,
    );
  }
}

function serve(socket: Socket, served: Served): void {
  const disconnected = new AbortController();
  let text = '';
  socket.unref().setEncoding('utf8');
  socket.on('error', () => {}).on('close', () => disconnected.abort());
  socket.on('data', (chunk) => {
    if (text.endsWith('\n')) return;
    text += chunk;
    if (text.length > MAX_COMMAND_LENGTH) return void socket.destroy();
    if (!text.endsWith('\n')) return;
    void runCommand(text, served, disconnected.signal).then((reply) =>
      socket.end(`${JSON.stringify(reply)}\n`),
    );
  });
}

async function runCommand(
  text: string,
  { id, supervisor, details }: Served,
  signal: AbortSignal,
): Promise<Reply> {
  let error: string | undefined;
  let verdicts: Reply['verdicts'];
  try {
    const { action, workers, now, paths, timeout }: ControlCommand = JSON.parse(text);
    // An unknown name is no error here, since it may belong to another reworker in this folder. The
    // client reports a name that no reworker knows.
    const ownNames = workers.filter((name) =>
      supervisor.status().some((worker) => worker.name === name),
    );
    const handlers = {
      restart: () => (now ? supervisor.restartNow(...ownNames) : supervisor.restart(...ownNames)),
      stop: () => supervisor.stopWorkers(...ownNames),
      pause: () => supervisor.pause(...ownNames),
      resume: () => supervisor.resume(...ownNames),
      wait: () => supervisor.whenFresh({ workers: ownNames, timeout, signal }),
      quit: () => (now ? supervisor.kill() : supervisor.stop()),
      status: () => {},
    };
    if (!Object.hasOwn(handlers, action))
      throw new Error(`this reworker does not know "${action}".`);
    if (ownNames.length > 0 || workers.length === 0) await handlers[action]();
    verdicts = paths && supervisor.explain(...paths);
  } catch (problem) {
    error = errorMessage(problem);
  }
  const workers = supervisor.status();
  return { pid: process.pid, id, cwd: process.cwd(), workers, ...details(), verdicts, error };
}
