// A cold start without the probe is the judge of --warm and --preboot, on a real Celery worker.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SETUP_PYTHON } from '../support/bed/setup.ts';
import { until } from '../support/inbox.ts';
import { setUpJobs } from '../support/jobs.ts';
import { needsNewer, OTHER_PYTHONS } from '../support/newer.ts';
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

test.for([
  ...['solo', 'threads', 'prefork'].map((pool) => ['of the system', pool, SETUP_PYTHON]),
  ...OTHER_PYTHONS.map(([version, python]) => [version, 'prefork', python]),
])(
  'on Python %s with -P %s, a warm and a prebooted start are as a cold one',
  { timeout: 240_000 },
  async ([, pool, python], context) => {
    needsQueues(context);
    if (python !== SETUP_PYTHON) needsNewer(context);
    const jobs = await setUpJobs('wired', { PYTHONHASHSEED: '1' });
    const { rig } = jobs;
    rig.write('../metrics/.keep', '');
    const start = async (...flags) => {
      const command = [python, ...WORKER, '-P', pool];
      const reworker = jobs.start([...flags, '--ready', ' ready\\.$', '--', ...command]);
      await reworker.next('ready');
      return reworker;
    };
    const [cold, again] = [await observe(jobs, await start()), await observe(jobs, await start())];
    expect(cold.errors).toEqual(['SENTRY [["ValueError", "celery"]]']);
    expect(cold.log).toContain('LOG orders.tasks INFO an order in EUR, from eu-west-1');
    expect(cold.metrics).toContain('wired_django_model_inserts');
    // Pids, times and the like differ between two cold starts as well.
    const steady = Object.keys(cold.globals).filter(
      (name) => cold.globals[name] === again.globals[name],
    );
    expect(steady.length).toBeGreaterThan(10_000);

    const source = rig.read('orders/tasks.py');
    for (const flag of ['--warm', '--preboot']) {
      // The save turns a task's body into the one that the cold runs had.
      rig.write('orders/tasks.py', source.replace('an order in', 'old code in the'));
      const reworker = await start(flag);
      await reworker.next('warm');
      rig.save('orders/tasks.py', source);
      await reworker.next('ready');
      const { globals, loggers, ...rest } = await observe(jobs, reworker);
      const starts = reworker.seen('started').map(({ warm, prebooted }) => [warm, prebooted]);
      expect([starts.slice(1), reworker.seen('warning')], flag).toEqual([
        [[true, flag === '--preboot' || undefined]],
        [],
      ]);
      expect(rest, flag).toEqual({ ...cold, globals: undefined, loggers: undefined });
      // As the docs say, a warm pool's child also has the loggers that its parent makes after the fork.
      const hasMoreLoggers = flag === '--warm' && pool === 'prefork';
      expect(loggers, flag)[hasMoreLoggers ? 'toMatchObject' : 'toEqual'](cold.loggers);
      const differences = steady
        .filter((name) => globals[name] !== cold.globals[name])
        .map((name) => `${name}: ${cold.globals[name]} / ${globals[name]}`.slice(0, 300));
      expect(differences, flag).toEqual([]);
    }
  },
);
