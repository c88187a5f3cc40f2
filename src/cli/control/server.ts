import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { errorMessage, reasonOf } from '../../errors.ts';
import type { Emit } from '../../events.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import {
  ask,
  type ControlCommand,
  findSockets,
  isPrivate,
  pipeNames,
  type Reply,
  socketFolders,
  socketPrefix,
} from './protocol.ts';

const MAX_COMMAND_LENGTH = 64 * 1024;

/**
 * Opens the control socket, and returns a function that closes it. If no socket can be made,
 * reworker warns and runs without one.
 */
export async function serveControl(supervisor: Supervisor, emit: Emit): Promise<() => void> {
  const warn = (message: string): void =>
    emit({ type: 'warning', code: 'control-socket', message });
  try {
    const others = findSockets();
    const server = await listen((socket) => serve(socket, supervisor));
    for (const path of others) {
      void ask(path, { action: 'status', workers: [] }).then((reply) => {
        if (typeof reply !== 'object' || reply.pid === process.pid) return;
        warn(
          `another reworker (pid ${reply.pid}) runs in this folder; restart, stop, pause, resume and status reach both`,
        );
      });
    }
    return () => server.close();
  } catch (error) {
    warn(`restart, stop, pause, resume and status cannot reach this reworker: ${reasonOf(error)}`);
    return () => {};
  }
}

async function listen(onConnection: (socket: Socket) => void): Promise<Server> {
  const name = `${socketPrefix()}${Math.random().toString(36).slice(2, 8)}`;
  const isWindows = process.platform === 'win32';
  for (const path of isWindows
    ? pipeNames()
    : socketFolders().map((folder) => join(folder, name))) {
    try {
      if (!isWindows && !isPrivate(dirname(path))) mkdirSync(dirname(path), { mode: 0o700 });
      const server = createServer(onConnection).listen(path);
      await once(server, 'listening');
      return server.on('error', () => {});
    } catch {
      // The next folder may be writable, or on Windows the next pipe name may be free.
    }
  }
  if (isWindows) throw new Error('too many others run in this folder. Stop one');
  throw new Error(
    `no socket can be made in ${socketFolders().join(' or ')}. Set TMPDIR to a writable folder`,
  );
}

function serve(socket: Socket, supervisor: Supervisor): void {
  const disconnected = new AbortController();
  let text = '';
  socket.unref().setEncoding('utf8');
  socket.on('error', () => {}).on('close', () => disconnected.abort());
  socket.on('data', (chunk) => {
    if (text.endsWith('\n')) return;
    text += chunk;
    if (text.length > MAX_COMMAND_LENGTH) return void socket.destroy();
    if (!text.endsWith('\n')) return;
    void runCommand(text, supervisor, disconnected.signal).then((reply) =>
      socket.end(`${JSON.stringify(reply)}\n`),
    );
  });
}

async function runCommand(
  text: string,
  supervisor: Supervisor,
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
      status: () => {},
    };
    if (!Object.hasOwn(handlers, action))
      throw new Error(`this reworker does not know "${action}".`);
    if (ownNames.length > 0 || workers.length === 0) await handlers[action]();
    verdicts = paths && supervisor.explain(...paths);
  } catch (problem) {
    error = errorMessage(problem);
  }
  return { pid: process.pid, cwd: process.cwd(), workers: supervisor.status(), verdicts, error };
}
