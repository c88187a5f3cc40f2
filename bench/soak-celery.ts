import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { breakRhythm, until } from '../test/support/inbox.ts';
import { cleanEnv, Project } from '../test/support/project.ts';
import { CELERY_WORKER, startQueue } from '../test/support/queue.ts';
import { Reworker } from '../test/support/reworker.ts';
import { randomFrom, Vitals } from './soak-checks.ts';

const JOB_EVERY_MS = 150;
/** A stop that takes longer has met Celery's own hang. */
const SLOW_STOP_MS = 10_000;

type Queue = Awaited<ReturnType<typeof startQueue>>;

/** What restarts Celery. */
interface Reloader {
  /** After a save. Resolves when the old worker is gone. */
  reload(): Promise<unknown>;
  finish(): Promise<object>;
  transcript(): string;
  kill(): void;
}

/** Reloads stock Celery under a steady stream of numbered jobs. None may be lost or stranded; repeats are counted. */
export async function soakCelery(seed: number, reloads: number): Promise<object> {
  const { lost, stranded, ...figures } = await underStream(seed, reloads, withReworker);
  assert.deepEqual({ lost, stranded }, { lost: 0, stranded: 0 });
  return { ...figures, lost, stranded };
}

/** The same with no reworker: one SIGTERM, a wait for the exit however long it takes, and a new start. */
export function soakCeleryControl(seed: number, reloads: number): Promise<object> {
  return underStream(seed, reloads, byHand);
}

async function withReworker(project: Project, queue: Queue): Promise<Reloader> {
  const reworker = new Reworker(['--', ...CELERY_WORKER], { cwd: project.dir, env: queue.env });
  const vitals = new Vitals(reworker);
  await reworker.next('watching');
  let stops = 0;
  return {
    async reload() {
      stops++;
      // Past the next spawn, during which reworker holds two more descriptors.
      while (reworker.seen('started').length <= stops && !reworker.hasEnded) await sleep(20);
      await vitals.sample();
    },
    finish: async () => ({
      ...(await vitals.finish(project.dir)),
      deadlines: reworker.seen('killing').length,
    }),
    transcript: () => reworker.transcript(),
    kill: () => reworker.child.kill('SIGKILL'),
  };
}

async function byHand(project: Project, queue: Queue): Promise<Reloader> {
  const env = cleanEnv(queue.env);
  const start = () =>
    spawn(CELERY_WORKER[0], CELERY_WORKER.slice(1), { cwd: project.dir, env, stdio: 'ignore' });
  let worker = start();
  const stop = async (): Promise<object> =>
    worker.kill('SIGTERM') ? once(worker, 'exit').then(() => ({})) : {};
  return {
    async reload() {
      await stop();
      worker = start();
    },
    finish: stop,
    transcript: () => '',
    kill: () => worker.kill('SIGKILL'),
  };
}

async function underStream(seed: number, reloads: number, begin: typeof withReworker) {
  const [random, durations] = [randomFrom(seed), randomFrom(seed + 1)];
  const queue = await startQueue();
  const project = new Project().copyFixture('shop');
  const reloader = await begin(project, queue);
  let sent = 0;
  const stream = setInterval(
    () => void queue.sendTask([++sent, false, durations() * 0.15]),
    JOB_EVERY_MS,
  );
  const runs = (version: number): Promise<unknown> =>
    until(
      `a job on v${version}`,
      async () => (await queue.redis.lindex('done', -1))?.endsWith(`:v${version}`),
      reloader.transcript,
    );

  try {
    let slowStops = 0;
    await runs(1);
    for (let version = 2; version <= reloads + 1; version++) {
      await breakRhythm(version);
      await sleep(random() * 1000);
      project.edit('orders/pricing/rules.py', /"v\d+"/, `"v${version}"`);
      const savedAt = Date.now();
      await reloader.reload();
      if (Date.now() - savedAt > SLOW_STOP_MS) slowStops++;
      await runs(version);
    }
    clearInterval(stream);
    await drain(queue);
    const health = await reloader.finish();
    return { ...health, jobs: sent, slowStops, ...(await account(queue, sent)) };
  } finally {
    clearInterval(stream);
    reloader.kill();
    await queue.close();
    project.remove();
  }
}

/** The backlog that the reloads leave can take minutes. It is done when no job has finished for a while. */
export async function drain(queue: Queue): Promise<void> {
  for (let done = -1; done !== (await queue.redis.llen('done')); await sleep(3000))
    done = await queue.redis.llen('done');
  assert.equal(await queue.redis.llen('orders'), 0, 'the worker stopped taking jobs');
}

async function account(
  queue: Queue,
  sent: number,
): Promise<{ lost: number; stranded: number; repeats: number }> {
  const entries: number[][] = (await queue.list('done')).map((entry: string) =>
    entry.split(':v').map(Number),
  );
  const versions = entries.map(([, version = 0]) => version);
  assert.deepEqual(
    versions,
    versions.toSorted((a, b) => a - b),
    'a stale worker ran a job',
  );
  assert.equal(await queue.redis.llen('started'), entries.length, 'a job was cut off');
  const finished = new Set(entries.map(([job]) => job)).size;
  // Where kombu keeps the messages that a worker took and neither finished nor returned.
  const stranded = await queue.redis.hlen('unacked');
  return {
    lost: Math.max(0, sent - finished - stranded),
    stranded,
    repeats: entries.length - finished,
  };
}
