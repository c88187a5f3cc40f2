// Measures of a stack of several workers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { namesIn, readOrNothing } from '../src/util/paths.ts';
import { breakRhythm, until } from '../test/support/inbox.ts';
import { PYTHON } from '../test/support/needs.ts';
import { descendantsOf, processesIn } from '../test/support/processes.ts';
import { CLI, cleanEnv, Project, ROOT } from '../test/support/project.ts';
import { PUPPET, Puppeteer } from '../test/support/puppeteer.ts';
import { virtualenv } from '../test/support/python.ts';

/** By then, every worker has booted. */
const SETTLE_MS = 13_000;
const IDLE_MS = 60_000;

export interface Stack {
  pid: number;
  /** Resolves when reworker has ended, and the terminal or the pipe with it. */
  ended: Promise<unknown>;
}

/** What may stand before reworker's command to take its output. Each reads as fast as it can. */
const OUTPUTS = {
  'a pipe': ['sh', '-c', 'exec 2>/dev/null; "$@" 2>&1 | cat', 'sh'],
  'a file': ['sh', '-c', '"$@" > /dev/null 2>&1', 'sh'],
  'a terminal': [PYTHON, join(ROOT, 'test/support/pty_driver.py')],
};

export interface StackOptions {
  flags: string[];
  /** By default it is a terminal under `-I`, and otherwise a pipe. */
  output?: keyof typeof OUTPUTS;
  env?: object;
}

export async function startStack(
  project: Project,
  { flags, output, env }: StackOptions,
): Promise<Stack> {
  const pidFile = project.path('../pid');
  const line = ['sh', '-c', 'echo $$ > "$0"; exec "$@"', pidFile, process.execPath, CLI, ...flags];
  const reader = OUTPUTS[output ?? (flags.includes('-I') ? 'a terminal' : 'a pipe')];
  const [file = '', ...args] = [...reader, ...line];
  project.write('../pid', '');
  const child = spawn(file, args, {
    cwd: project.dir,
    env: cleanEnv(env),
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  const ended = once(child, 'exit');
  return { pid: await until('reworker to start', () => Number(project.read('../pid'))), ended };
}

export function manyWorkers(count: number, worker: object): object {
  return {
    workers: Object.fromEntries(Array.from({ length: count }, (_, index) => [`w${index}`, worker])),
  };
}

/** The share of a core that reworker and its helpers use while the workers rest. */
export async function idleCpu(count: number, flags: string[]): Promise<number> {
  const project = new Project({ 'rest.py': 'import time\ntime.sleep(9999)' });
  project.write(
    'reworker.json',
    manyWorkers(count, { command: [virtualenv(project).python, 'rest.py'] }),
  );
  const { pid, ended } = await startStack(project, { flags });
  await sleep(SETTLE_MS);
  // The workers are those that work in the project, since every helper works in the root folder.
  const workers = processesIn(project.dir);
  const ours = [pid, ...descendantsOf(pid).filter((each: number) => !workers.includes(each))];
  const before = cpuMsOf(ours);
  await sleep(IDLE_MS);
  const percent = ((cpuMsOf(ours) - before) / IDLE_MS) * 100;
  process.kill(pid, 'SIGTERM');
  await ended;
  project.remove();
  return percent;
}

/** Milliseconds from each save until a Node worker has started, beside a kept worker that runs `other`. */
export async function reloadBeside(
  other: string[],
  options: StackOptions,
  saves: number,
): Promise<number[]> {
  const workers = { other: { command: other }, worker: { command: [process.execPath, PUPPET] } };
  const project = new Project({ 'app.py': 'v0', 'reworker.json': { workers, keep: ['other'] } });
  const socket = join(project.scratch, 'puppets');
  const puppets = new Puppeteer(socket, () => '');
  const { pid, ended } = await startStack(project, { ...options, env: { PUPPET_SOCKET: socket } });
  await puppets.next();
  const times: number[] = [];
  for (let version = 1; version <= saves; version++) {
    await breakRhythm(version);
    await sleep(1200);
    const savedAt = performance.now();
    project.save('app.py', `v${version}`);
    await puppets.next();
    times.push(performance.now() - savedAt);
  }
  process.kill(pid, 'SIGTERM');
  await ended;
  puppets.close();
  project.remove();
  return times;
}

/** The scheduler counts in nanoseconds, where /proc/PID/stat counts in hundredths of a second. */
function cpuMsOf(pids: number[]): number {
  const threads = pids.flatMap((pid) =>
    namesIn(`/proc/${pid}/task`).map((thread) => `/proc/${pid}/task/${thread}`),
  );
  return (
    threads.reduce(
      (sum, thread) => sum + Number.parseInt(readOrNothing(`${thread}/schedstat`) ?? '0', 10),
      0,
    ) / 1e6
  );
}
