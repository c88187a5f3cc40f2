import { expect, test } from 'vitest';
import { whyNoOverlap } from '../../src/supervisor/command-advice.ts';

const why = (command, env = {}) => whyNoOverlap({ command, cwd: '/' }, env);

test.for([
  'celery -A shop worker',
  'uv run celery -A shop worker -c $COUNT --pidfile=',
  'python manage.py migrate && RATE=1 celery -A shop worker',
  'rq worker high low',
  'python manage.py rqworker',
  'dramatiq app',
  'huey_consumer app.huey --no-periodic',
  'python manage.py db_worker --no-reload',
  'taskiq worker app:broker',
])('--fast overlaps %s', (command) => {
  expect(why(command)).toBeUndefined();
});

test.for([
  ['celery -A shop beat', /scheduler/],
  ['celery -A shop worker -EB', /scheduler/],
  ['celery -A shop worker -Bl info', /scheduler/],
  ['celery -A shop worker -ES state', /not known/],
  ['celery -A shop worker & celery -A shop beat', /scheduler/],
  ['celery -A shop beat --detach && celery -A shop worker', /scheduler/],
  ['huey_consumer app.huey', /scheduler/],
  ['rq cron config.py', /scheduler/],
  ['taskiq scheduler app:scheduler', /scheduler/],
  ['celery -A shop worker --pidfile w.pid', /pid file/],
  ['dramatiq app --pid-file=w.pid', /pid file/],
  ['celery -A shop worker $FLAGS', /not known/],
  ['CELERY_WORKER_BEAT=1 celery -A shop worker', /not known/],
  ['celery -A shop worker --statedb state', /not known/],
  ['celery -A shop flower', /not known/],
  ['rq worker --with-scheduler', /not known/],
  ['rq worker -n one', /not known/],
  ['rq worker-pool', /not known/],
  ['python manage.py rqworker-pool', /not known/],
  ['python manage.py qcluster', /not known/],
  ['node worker.js', /not known/],
  ['python worker.py', /not known/],
])('--fast does not overlap %s', ([command, reason]) => {
  expect(why(command)).toMatch(reason);
});

test('--fast does not overlap a Celery that a variable makes a scheduler', () => {
  expect(why('celery -A shop worker', { CELERY_WORKER_BEAT: '1' })).toBeDefined();
});
