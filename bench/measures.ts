import { setTimeout as sleep } from 'node:timers/promises';
import { breakRhythm } from '../test/support/inbox.ts';
import { Session, statusWait } from './session.ts';
import type { Tool } from './tools.ts';
import { type EditedWorkload, TINY_SCRIPT, type Workload } from './workloads.ts';

/** In a large tree the measure is when the edit is noticed, which is when the worker gets its stop signal. */
const REPORT_SIGNALS = `import signal, sys
for number in signal.SIGINT, signal.SIGTERM, signal.SIGUSR2:
    signal.signal(number, lambda *_: sys.exit("signalled"))
`;
/** reflex acts only after 300 ms without an edit. */
const EDIT_EVERY_MS = { reflex: 350, others: 50 };

/** A rhythm leaves out the first seconds after the launch, in which a first spare is made. */
const RHYTHM_BEGINS_AFTER_MS = 6000;

/** From the worker's start until it is ready, and then from sending each job until it has succeeded. */
export async function bootAndJobs(
  load: Workload & { job(): Promise<unknown> },
  tool: Tool,
): Promise<{ boot: number; jobs: number[] }> {
  const session = new Session(argvOf(load, tool), load.project.dir, load.env);
  const [startedAt, readyAt] = await Promise.all([
    session.line(/started pid/),
    session.line(load.up(0)),
  ]);
  const jobs: number[] = [];
  for (let round = 0; round < 5; round++) {
    const sentAt = performance.now();
    const [doneAt] = await Promise.all([session.line(/ succeeded in /), load.job()]);
    jobs.push(doneAt - sentAt);
  }
  await session.close();
  return { boot: readyAt - startedAt, jobs };
}

/** No tool at all: a signal and a spawn, after the worker's exit or at once. */
export type Floor = 'wait' | 'overlap';

const argvOf = ({ worker, graceful, project }: Workload, tool: Tool | Floor): string[] =>
  typeof tool === 'string' ? worker : tool(worker, graceful, project.dir);

/** Milliseconds from each save until the worker is up again. */
export async function saveToUp(
  load: Workload,
  tool: Tool | Floor,
  saves: number,
  pauseMs: number,
  firstMs = 0,
): Promise<number[]> {
  const launch = (): Session => new Session(argvOf(load, tool), load.project.dir, load.env);
  load.save(0);
  let session = launch();
  await session.line(load.up(0));
  await sleep(firstMs);
  const times: number[] = [];
  for (let version = 1; version <= saves; version++) {
    await breakRhythm(version);
    // An idle Celery polls Redis once a second, and its time to stop depends on the phase. Every tool gets the same spread.
    await sleep(pauseMs + (load.graceful ? (1000 * version) / saves : 0));
    const savedAt = performance.now();
    load.save(version);
    const exited = typeof tool === 'string' ? session.terminate() : undefined;
    if (tool === 'wait') await exited;
    if (exited) session = launch();
    times.push((await session.line(load.up(version))) - savedAt);
    await exited;
  }
  await session.close();
  return times;
}

/**
 * Milliseconds from each save until the worker is up again, at the pace of real editing. Each save
 * comes 0.3 to 3 s after the worker was last up. Half change a function's body, and half a constant.
 */
export async function rhythm(load: EditedWorkload, tool: Tool, saves: number): Promise<number[]> {
  load.save(0);
  load.saveBody(0);
  await sleep(200);
  const session = new Session(argvOf(load, tool), load.project.dir, load.env);
  await session.line(load.up(0));
  await sleep(RHYTHM_BEGINS_AFTER_MS);
  const times: number[] = [];
  for (let version = 1; version <= saves; version++) {
    // Steps of the golden ratio spread the pauses evenly, in an order that is the same for all.
    await sleep(300 + 2700 * ((version * 0.618034) % 1));
    const savedAt = performance.now();
    if ('bccbbcbc'[version % 8] === 'b') load.saveBody(version);
    else load.save(version);
    times.push((await session.line(load.up(version))) - savedAt);
  }
  await session.close();
  return times;
}

/** Milliseconds from the new worker's line until a `status --wait`, begun right after the save, has returned. */
export async function upToWaitOver(load: Workload, tool: Tool, saves: number): Promise<number[]> {
  const wait = (): Promise<number> => statusWait(load.project.dir).then(() => performance.now());
  load.save(0);
  const session = new Session(argvOf(load, tool), load.project.dir, load.env);
  await session.line(load.up(0));
  const times: number[] = [];
  for (let version = 1; version <= saves; version++) {
    await sleep(1000);
    load.save(version);
    const [upAt, overAt] = await Promise.all([session.line(load.up(version)), wait()]);
    times.push(overAt - upAt);
  }
  await session.close();
  return times;
}

export async function launchToStart(load: Workload, tool: Tool | Floor): Promise<number> {
  load.save(0);
  await sleep(200);
  const session = new Session(argvOf(load, tool), load.project.dir);
  const startedAt = await session.line(load.up(0));
  await session.close();
  return startedAt - session.launchedAt;
}

/** Edits over and over from the first start on, since the peers lose an edit that comes before they are ready. */
export async function launchToNoticed(
  load: Workload,
  tool: Tool,
): Promise<{ ms: number; rssMiB: number; idleCpu: number }> {
  load.project.write(
    TINY_SCRIPT,
    REPORT_SIGNALS + load.project.read(TINY_SCRIPT).replace(REPORT_SIGNALS, ''),
  );
  load.save(0);
  await sleep(200);
  const session = new Session(argvOf(load, tool), load.project.dir);
  await session.line(load.up(0));
  let version = 0;
  const edits = setInterval(
    () => load.save(++version),
    session.child.spawnfile === 'reflex' ? EDIT_EVERY_MS.reflex : EDIT_EVERY_MS.others,
  );
  const noticedAt = await session.line(/signalled/).finally(() => clearInterval(edits));
  await session.settle();
  const idleCpu = await session.cpuPercent(5000);
  const rssMiB = session.rssMiB(TINY_SCRIPT);
  await session.close();
  return { ms: noticedAt - session.launchedAt, rssMiB, idleCpu };
}

export async function polling(
  load: Workload,
  tool: Tool,
  saves: number,
): Promise<{ times: number[]; cpu: number }> {
  load.save(0);
  const session = new Session(argvOf(load, tool), load.project.dir);
  await session.line(/watching/);
  await sleep(4000);
  const cpu = await session.cpuPercent(15_000);
  const times: number[] = [];
  for (let version = 1; version <= saves; version++) {
    await breakRhythm(version);
    await sleep(1000 + (1000 * version) / saves);
    const savedAt = performance.now();
    load.save(version);
    times.push((await session.line(load.up(version))) - savedAt);
  }
  await session.close();
  return { times, cpu };
}
