import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import type { WorkerSpec } from '../config/plan.ts';
import { signalName } from '../config/values.ts';
import { ReworkerError } from '../errors.ts';
import type { Exit } from '../events.ts';
import { cannotRun } from '../process/cannot-run.ts';
import { exitOf } from '../process/exit.ts';
import { markedEnvironment } from '../process/linux/mark.ts';
import { directSpawner, withChannel } from '../process/spawn.ts';
import { Stop } from '../process/stop.ts';
import { Tree } from '../process/tree.ts';
import { pythonArgv } from '../runtimes/python.ts';
import { type Launch, wordsOf } from '../util/command.ts';
import { type Endpoint, formatEndpoint } from '../util/net.ts';
import { packageFile } from '../util/paths.ts';
import type { DebugContext, Debugger } from './debugger.ts';

/** Silences a warning about frozen modules that the debugger prints in every process. */
const NO_FROZEN_MODULES_WARNING = { PYDEVD_DISABLE_FILE_VALIDATION: '1' };

/** One line from python/reworker_host.py: an answer, or a report that a run's leader has exited. */
type HostMessage =
  { pid?: number; error?: string; code?: string } | { exited: number; returncode: number };
type Answer = Exclude<HostMessage, { exited: number }>;

/** Starts the Python host with the same interpreter that the worker's command uses. */
export async function startHost(
  endpoint: Endpoint,
  launch: Launch,
  context: DebugContext,
): Promise<Debugger> {
  const { system, wiring, emit } = context;
  const { platform } = system;
  if (!platform.hasSignals)
    throw new ReworkerError('--debug for Python needs Linux, macOS or WSL.');
  const [python = ''] = launch.command;
  const tree = new Tree(system.table, platform.newMark());
  let pipe: Duplex | undefined;
  const wired = withChannel(wiring, (opened) => {
    pipe = opened;
  });
  const command = [
    python,
    packageFile('python/reworker_host.py'),
    '--serve',
    endpoint.host,
    String(endpoint.port),
  ];
  const env = { ...NO_FROZEN_MODULES_WARNING, ...launch.env };
  const host = await directSpawner(wired, platform)({ ...launch, command, env }, tree.mark).catch(
    (error: unknown) => {
      tree.close();
      throw error;
    },
  );
  if (!pipe) throw new Error('the host has no channel');
  const channel = new Channel(pipe);
  let stopped: Promise<void> | undefined;
  // All of the host's processes are stopped, because debugpy's adapter is a daemon that would
  // otherwise keep the port open.
  const stop = (): Promise<void> =>
    (stopped ??= new Stop(tree, { signal: 'SIGTERM', scope: 'tree', timeoutMs: 1000 }, () => {})
      .run()
      .then(() => tree.close())
      .then(host.holder?.release));
  const close = async (): Promise<void> => {
    channel.close();
    await Promise.all([stop(), host.exited]);
  };
  tree.adopt(host.pid, host.holder?.pid);
  void host.exited.then(() => {
    tree.leader = undefined;
    // The remaining processes are stopped at once, because the system may later reuse the host's
    // session id for an unrelated process.
    return stop();
  });
  const { error } = await channel.answer();
  if (error) {
    await close();
    throw new ReworkerError(`--debug: ${error}`);
  }
  emit({ type: 'debugger', runtime: 'python', url: `tcp://${formatEndpoint(endpoint)}` });
  return { ...runThroughHost(channel), isLost: () => channel.isClosed, close };
}

/**
 * Connects to a Python host that an editor has launched, and that has in turn started reworker. Its
 * runs write straight to the editor, so reworker cannot prefix, search or reformat their output.
 */
export function joinHost(
  fd: number,
  { ready, pretty }: WorkerSpec,
  { hasPrefixes, emit }: DebugContext,
): Debugger {
  if (hasPrefixes || ready) {
    throw new ReworkerError(
      'the Python host runs one worker, without "ready". Pick one with --only.',
    );
  }
  if (pretty) {
    const message =
      '--pretty does nothing when an editor launches the Python host. To have both, use --debug and attach';
    emit({ type: 'warning', code: 'config', message });
  }
  const socket = new Socket({ fd });
  const channel = new Channel(socket);
  // Losing the host means that the editor has ended the session.
  const hangUp = (): boolean => process.kill(process.pid, 'SIGHUP');
  socket.once('end', hangUp);
  return {
    ...runThroughHost(channel),
    async close() {
      socket.off('end', hangUp);
      channel.close();
    },
  };
}

function runThroughHost(channel: Channel): Pick<Debugger, 'prepare' | 'spawner'> {
  return {
    prepare: async (launch) => {
      const argv = wordsOf(launch.command);
      return {
        ...launch,
        command: pythonArgv(argv, launch) ?? argv,
        env: { ...NO_FROZEN_MODULES_WARNING, ...launch.env },
      };
    },
    spawner: async (launch, mark) => {
      const limit = mark?.kind === 'limit' ? mark.value : null;
      channel.send({
        argv: launch.command,
        cwd: launch.cwd,
        env: markedEnvironment(launch.env, mark),
        limit,
      });
      const exited = channel.nextExit();
      const { pid, code, error = '' } = await channel.answer();
      if (pid === undefined) throw cannotRun(launch, code, error);
      return { pid, exited };
    },
  };
}

/**
 * Exchanges JSON lines with the host. There is only one run at a time, so at most one request is
 * waiting for its answer.
 */
class Channel {
  isClosed = false;
  readonly #pipe: Duplex;
  #onAnswer: (answer: Answer) => void = () => {};
  #onExit: (exit: Exit) => void = () => {};

  constructor(pipe: Duplex) {
    this.#pipe = pipe;
    const lines = createInterface({ input: pipe }).on('error', () => {});
    lines.on('line', (line) => {
      const message: HostMessage = JSON.parse(line);
      if (!('exited' in message)) return this.#onAnswer(message);
      const { returncode } = message;
      this.#onExit(
        returncode < 0
          ? exitOf(null, signalName(-returncode) ?? 'SIGKILL')
          : exitOf(returncode, null),
      );
    });
    pipe.on('close', () => {
      this.isClosed = true;
      this.#onAnswer({ error: 'the Python host has ended. Its own output, above, says why.' });
      // The host can no longer report the run's exit. Treating the run as ended makes reworker stop
      // its remaining processes, as after any other exit.
      this.#onExit(exitOf(null, 'SIGHUP'));
    });
  }

  send(message: object): void {
    this.#pipe.write(`${JSON.stringify(message)}\n`, () => {});
  }

  answer(): Promise<Answer> {
    return new Promise((resolve) => {
      this.#onAnswer = resolve;
      if (this.isClosed) resolve({ error: 'the Python host has ended.' });
    });
  }

  nextExit(): Promise<Exit> {
    return new Promise((resolve) => {
      this.#onExit = resolve;
    });
  }

  close(): void {
    this.#pipe.destroy();
  }
}
