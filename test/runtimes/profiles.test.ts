import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROWS } from '../../src/runtimes/known-programs.ts';
import { QUEUE_TIMEOUT_MS, stopSignal, USUAL } from '../../src/runtimes/profiles.ts';
import { identify } from '../../src/runtimes/programs.ts';
import { queueLibrary } from '../../src/runtimes/queue-libraries.ts';
import { ROOT } from '../support/project.ts';
import { Rig } from '../support/rig.ts';

const PROFILES = ROWS.flatMap(({ queue }) => queue ?? []);
const profileOf = (argv) => identify(argv).queue;
const signalOf = (line, choice = {}) => stopSignal(choice, identify(line.split(' ')));

test("the docs' table of queues is the code's", () => {
  const rows = readFileSync(join(ROOT, 'docs/queues.md'), 'utf8')
    .match(/^\|.* SIG\w+ \| \d+ s\b.*/gm)
    .map((line) => line.split(/ ?\| ?/).slice(1));
  expect(rows.map(([name]) => name)).toEqual([...PROFILES.map(({ name }) => name), 'none']);
  for (const [name, recognised, signal, deadline] of rows) {
    for (const line of recognised.match(/(?<=`)\w[\w.: -]*(?=`(,|;|$))/g) ?? ['other']) {
      const profile = profileOf(line.split(' '));
      const actual = [
        profile?.name ?? 'none',
        signalOf(line),
        `${(profile ? QUEUE_TIMEOUT_MS : USUAL.timeoutMs) / 1000} s`,
      ];
      expect(actual, line).toEqual([name, signal, deadline.split(',')[0]]);
    }
  }
});

test.each([
  ['python -m huey.bin.huey_consumer app.huey', 'Huey'],
  ['python /v/bin/huey_consumer.py app.huey', 'Huey'],
  ['python -m django run_huey', 'Huey'],
  ['python /v/bin/django-admin rqworker-pool', 'RQ'],
  ['rq:worker:1f: Listening on default', 'RQ'],
  ['python ./manage.py run_celery', 'Celery'],
  ['python.exe -m celery worker', 'Celery'],
  ['py -m celery worker', 'Celery'],
  ['python manage.py procrastinate worker', 'procrastinate'],
  ['python manage.py shell -c celery', undefined],
  ['ruby bin/rake environment resque:work', 'Resque'],
  ['ruby bin/rails resque:work', 'Resque'],
  ['resque-pool-master[shop]: managing', 'Resque'],
  ['resque-scheduler-4.10: Starting', undefined],
  ['node resque-2.js', undefined],
  ['python worker.py rq', undefined],
])('%s has the profile %s', (line, name) => {
  expect(profileOf(line.split(' '))?.name).toBe(name);
});

test.each([
  ['huey_consumer h --graceful-signal=TERM', { asked: 'SIGINT' }, 'SIGTERM'],
  ['huey_consumer h', { asked: 'SIGQUIT' }, 'SIGQUIT'],
  ['huey_consumer h', { asked: 'SIGINT', signal: 'SIGTERM' }, 'SIGTERM'],
  ['huey_consumer h -vg TERM', {}, 'SIGTERM'],
  ['huey_consumer h -vgTERM', {}, 'SIGTERM'],
  ['huey_consumer h --graceful TERM', {}, 'SIGTERM'],
  ['huey_consumer h -g TERM -g INT', {}, 'SIGINT'],
  ['rake resque:work', { asked: 'SIGTERM' }, 'SIGQUIT'],
  ['celery worker', { asked: 'SIGINT' }, 'SIGINT'],
  ['other', { asked: 'SIGTERM', signal: 'SIGUSR2' }, 'SIGTERM'],
])('%s with %j gets %s', (line, choice, signal) => {
  expect(signalOf(line, choice)).toBe(signal);
});

test.each([
  [{ 'package.json': { devDependencies: { 'pg-boss': '1' } } }, 'pg-boss'],
  [{ 'pyproject.toml': '[project]\ndependencies = ["Django_Q2[sentry]>=1"]' }, 'django-q2'],
  [{ 'requirements/base.txt': 'faststream[redis]==0.7' }, 'faststream'],
  [
    { 'requirements.txt': 'parquet\nsaqx', 'package.json': { dependencies: { rq: '1' } } },
    undefined,
  ],
])('a project with %j depends on %s', (files, name) => {
  expect(queueLibrary({ folders: [new Rig(files).dir] })?.name).toBe(name);
});

test.each([
  ['celery -A shop beat', true],
  ['celery -A shop worker -B', true],
  ['celery -A shop worker --beat', true],
  ['celery -A shop worker -Q B', false],
  ['huey_consumer h', true],
  ['huey_consumer h --no-periodic', false],
  ['taskiq scheduler tasks:scheduler', true],
  ['rq cron jobs.py', true],
  ['rq worker cron', false],
])('whether %s is a scheduler: %s', (line, isScheduler) => {
  const { queue, args } = identify(line.split(' '));
  expect(queue.isScheduler(args)).toBe(isScheduler);
});

test('a Deno script names its queue in an import', () => {
  const rig = new Rig({ 'w.ts': "import { Worker } from 'npm:bullmq@6';" });
  expect(queueLibrary({ folders: [], script: rig.path('w.ts') })?.name).toBe('bullmq');
});
