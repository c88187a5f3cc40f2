import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { breakRhythm, until } from '../test/support/inbox.ts';
import { Project } from '../test/support/project.ts';
import { CELERY_WORKER, startQueue } from '../test/support/queue.ts';
import { Reworker } from '../test/support/reworker.ts';
import { randomFrom, Vitals } from './soak-checks.ts';

const JOB_EVERY_MS = 150;

/** Waits for as long as jobs keep finishing: the backlog that the reloads leave can take minutes. */
async function drain(queue: Awaited<ReturnType<typeof startQueue>>, jobs: number): Promise<void> {
  for (let done = 0; done < jobs; ) {
    const entries = await queue.reach('done', done + 1).catch(() => undefined);
    if (!entries) return;
    done = entries.length;
  }
}

/** Reloads a real Celery under a steady stream of numbered jobs. Celery 5.2 drops some by itself without the fixes. */
export async function soakCelery(seed: number, reloads: number): Promise<object> {
  const random = randomFrom(seed);
  const durations = randomFrom(seed + 1);
  const queue = await startQueue(() => reworker.transcript());
  const project = new Project().copyFixture('shop');
  const reworker = new Reworker(['-t', '60s', '--', ...CELERY_WORKER, '--include', 'shop.shutdown_fixes'], {
    cwd: project.dir,
    env: queue.env,
  });
  const vitals = new Vitals(reworker);
  let sent = 0;
  const stream = setInterval(() => void queue.sendTask([++sent, false, durations() * 0.15]), JOB_EVERY_MS);
  const runs = (version: number): Promise<unknown> =>
    until(
      `a job on v${version}`,
      async () => (await queue.redis.lindex('done', -1))?.endsWith(`:v${version}`),
      () => reworker.transcript(),
    );

  try {
    await Promise.all([runs(1), reworker.next('watching')]);
    for (let version = 2; version <= reloads + 1; version++) {
      await breakRhythm(version);
      await sleep(random() * 1000);
      project.edit('orders/pricing/rules.py', /"v\d+"/, `"v${version}"`);
      await runs(version);
      await vitals.sample();
    }
    clearInterval(stream);
    const finished = async (): Promise<number[]> =>
      (await queue.list('done')).map((entry: string) => Number.parseInt(entry, 10));
    const everyJob = Array.from({ length: sent }, (_, index) => index + 1);
    const backlog = await queue.redis.llen('orders');
    await drain(queue, sent);
    const health = await vitals.finish(project.dir);
    const done = await finished();
    assert.equal(await queue.redis.llen('orders'), 0, 'the worker stopped taking jobs');
    assert.deepEqual(
      everyJob.filter((job) => !done.includes(job)),
      [],
      'jobs were lost',
    );
    assert.deepEqual([done.length, await queue.redis.llen('started')], [sent, sent], 'jobs ran twice');
    const versions = (await queue.list('done')).map((entry: string) => Number(entry.split('v')[1]));
    assert.deepEqual(
      versions,
      versions.toSorted((a: number, b: number) => a - b),
      'a stale worker ran a job',
    );
    return { ...health, jobs: sent, backlog };
  } finally {
    clearInterval(stream);
    reworker.child.kill('SIGKILL');
    await queue.close();
    project.remove();
  }
}
