import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { bin } from '../test/support/bed/python.ts';
import { until } from '../test/support/inbox.ts';
import { processesIn } from '../test/support/processes.ts';
import { startQueue } from '../test/support/queue.ts';
import { Reworker } from '../test/support/reworker.ts';
import { statusWait } from './session.ts';
import { drain } from './soak-celery.ts';
import { randomFrom } from './soak-checks.ts';
import { editedProject } from './soak-preboot.ts';

const JOB_EVERY_MS = 200;
const WORKER = '-m celery -A worker worker --without-mingle --without-gossip'.split(' ');

/**
 * Celery under --fast, with a stream of jobs. Saves come at random moments, some in quick
 * succession and some with a syntax error. After each round the worker has to be as a cold start is.
 */
export async function soakFast(seed: number, edits: number): Promise<Record<string, number>> {
  const [random, durations] = [randomFrom(seed), randomFrom(seed + 1)];
  const { model, project, save, cold } = editedProject(random, bin('python'));
  const queue = await startQueue();
  const reworker = new Reworker(['--fast', '--', bin('python'), ...WORKER], {
    cwd: project.dir,
    env: queue.env,
  });
  const waitForSave = (): Promise<number> =>
    statusWait(project.dir, '100s').then(
      () => 0,
      ({ code }) => code,
    );
  const counts = { edits: 0, rounds: 0, syntaxErrors: 0, jobs: 0 };
  const stream = setInterval(
    () => void queue.sendTask([++counts.jobs, durations() * 0.3]),
    JOB_EVERY_MS,
  );
  try {
    await reworker.next('booted');
    assert.equal(await waitForSave(), 0, reworker.transcript());
    for (; counts.edits < edits; counts.rounds++) {
      if (random() < 0.15) {
        const starts = reworker.seen('started').length;
        save(`app/parts/${'abc'[Math.floor(random() * 3)]}.py`);
        assert.deepEqual([await waitForSave(), reworker.seen('started').length], [1, starts]);
        counts.syntaxErrors++;
      }
      for (let saves = 1 + Math.floor(random() ** 2 * 4); saves > 0; saves--) {
        await sleep(random() ** 2 * 2000);
        for (let left = random() < 0.2 ? 3 : 1; left > 0; left--, counts.edits++) model.edit();
        const isBroken = saves > 1 && random() < 0.25;
        save(isBroken ? 'app/parts/a.py' : undefined);
        if (isBroken) counts.syntaxErrors++;
      }
      const [status, { stack: _, ...expected }] = await Promise.all([waitForSave(), cold()]);
      assert.equal(status, 0, reworker.transcript());
      const started = reworker.seen('started').at(-1);
      const line = new RegExp(`state ${started.pid} (.*)\n`);
      const [, state] = await until(
        'its state',
        () => line.exec(reworker.stdout),
        () => reworker.transcript(),
      );
      assert.deepEqual(JSON.parse(state), expected, `round ${counts.rounds}: ${started.message}`);
      reworker.stdout = reworker.stdout.slice(reworker.stdout.lastIndexOf(`state ${started.pid} `));
    }
    clearInterval(stream);
    await drain(queue);
    await reworker.stop();
    const done = await queue.list('done');
    const faults = {
      lost: counts.jobs - new Set(done).size,
      cutOff: (await queue.redis.llen('started')) - done.length,
      left: processesIn(project.dir).length,
    };
    const starts = (kind: string): number =>
      reworker.seen('started').filter((event: Record<string, unknown>) => event[kind]).length;
    const figures = {
      ...counts,
      starts: starts('pid'),
      prebooted: starts('prebooted'),
      warm: starts('warm') - starts('prebooted'),
      halfWarm: starts('halfWarm'),
      crashes: reworker.seen('exited').length,
      deadlines: reworker.seen('killing').length,
      stranded: await queue.redis.hlen('unacked'),
      repeats: done.length - new Set(done).size,
    };
    assert.deepEqual(faults, { lost: 0, cutOff: 0, left: 0 }, JSON.stringify({ faults, figures }));
    return figures;
  } finally {
    clearInterval(stream);
    reworker.child.kill('SIGKILL');
    await queue.close();
    project.remove();
  }
}
