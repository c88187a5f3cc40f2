// A cold start without the probe is the judge of --warm.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SETUP_PYTHON } from '../support/bed/setup.ts';
import { until } from '../support/inbox.ts';
import { setUpJobs } from '../support/jobs.ts';
import { needsQueues } from '../support/queue.ts';

const WORKER =
  '-m celery -A config.celery worker -Q orders -c 1 --without-mingle --without-gossip'.split(' ');
const IDS_AND_TIMES = /[0-9a-f-]{36}|[\d.e-]+s:/g;

/** Has the newest run do a job that fails, and returns its state and what it has printed. */
async function observe({ rig, queue }, reworker) {
  const [out, err] = [reworker.stdout.length, reworker.stderr.length];
  await queue.sendTask([]);
  await queue.sendTask(['../state.json'], 'orders.tasks.report');
  const reportOf = () => (existsSync(rig.path('../state.json')) ? rig.read('../state.json') : '');
  await until(
    'the report',
    () => reportOf().endsWith('}}'),
    () => reworker.transcript(),
  );
  const state = JSON.parse(reportOf());
  await reworker.stop();
  rig.sh('rm ../state.json ../metrics/*.db');
  const lines = reworker.stderr.slice(err).match(/^LOG .*/gm) ?? [];
  // With a pool, the parent's lines and the child's come in any order.
  const log = lines.map((line) => line.replace(IDS_AND_TIMES, '')).sort();
  return { ...state, log, errors: reworker.stdout.slice(out).match(/^SENTRY .*/gm) };
}

test.for(['solo', 'threads', 'prefork'])(
  'a warm start of Celery with -P %s is as a cold one',
  async (pool, context) => {
    needsQueues(context);
    const jobs = await setUpJobs('wired', { PYTHONHASHSEED: '1' });
    const { rig } = jobs;
    rig.write('../metrics/.keep', '');
    const start = async (flags) => {
      const reworker = jobs.start([
        ...flags,
        '--ready',
        ' ready\\.$',
        '--',
        SETUP_PYTHON,
        ...WORKER,
        '-P',
        pool,
      ]);
      await reworker.next('ready');
      return reworker;
    };
    const [cold, again] = [
      await observe(jobs, await start([])),
      await observe(jobs, await start([])),
    ];
    expect(cold.errors).toEqual(['SENTRY [["ValueError", "celery"]]']);
    expect(cold.log).toContain('LOG orders.tasks INFO an order in EUR, from eu-west-1');
    expect(cold.metrics).toContain('wired_django_model_inserts');

    const reworker = await start(['--warm']);
    await reworker.next('warm');
    rig.save('orders/__init__.py', '# edited');
    await reworker.next('ready');
    const { globals, loggers, ...warm } = await observe(jobs, reworker);
    expect([reworker.seen('started').map(({ warm }) => warm), reworker.seen('warning')]).toEqual([
      [undefined, true],
      [],
    ]);
    expect(warm).toEqual({ ...cold, globals: undefined, loggers: undefined });
    // As the docs say, a pool's child also has the modules, and so the loggers, that its parent imports after the fork.
    expect(loggers)[pool === 'prefork' ? 'toMatchObject' : 'toEqual'](cold.loggers);
    // Pids, times and the like differ between two cold starts as well.
    const steady = Object.keys(cold.globals).filter(
      (name) => cold.globals[name] === again.globals[name],
    );
    const differences = steady.filter((name) => globals[name] !== cold.globals[name]);
    expect(steady.length).toBeGreaterThan(10_000);
    expect(
      differences.map((name) => `${name}: ${cold.globals[name]} / ${globals[name]}`.slice(0, 300)),
    ).toEqual([]);
  },
);
