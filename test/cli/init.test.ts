import { expect, onTestFinished, test } from 'vitest';
import { discover } from '../../src/cli/init/discover.ts';
import { configSchema, validate } from '../../src/config/schema.ts';
import { Project } from '../support/project.ts';

async function find(files) {
  const project = new Project(files);
  onTestFinished(() => project.remove());
  const { workers, notes } = await discover(project.dir);
  const keys = Object.fromEntries(workers.map(({ name, keys }) => [name, keys]));
  validate(configSchema, { workers: keys });
  const lines = workers.map(({ name, keys: { command, cwd }, isKept }) =>
    `${name}: ${command}${cwd ? ` (in ${cwd})` : ''}${isKept ? ' (kept)' : ''}`.replace(
      'python3',
      'python',
    ),
  );
  return { keys, lines, notes: notes.join('\n') };
}

const scripts = (all, more = {}) => ({ 'package.json': { scripts: all, ...more } });
const BULLMQ = { dependencies: { bullmq: '6' } };
const MANAGE = 'from django.core.management import execute_from_command_line';
const APP = 'from celery import Celery\napp = Celery()';

test.each([
  ['nodemon -L --watch src src/w.js', 'node src/w.js'],
  ['nodemon src/w.ts', 'ts-node src/w.ts'],
  ['npx nodemon --exec "tsx src/w.ts --name \'a b\'"', 'tsx src/w.ts --name "a b"'],
  [
    'A=1 tsx watch --clear-screen=false src/w.ts "$QUEUE" | pino-pretty',
    'A=1 tsx src/w.ts "$QUEUE" | pino-pretty',
  ],
  ["dotenv -e ../.env -- tsx watch --include '../lib/*' w.ts", 'dotenv -e ../.env -- tsx w.ts'],
  [
    'prisma generate && node --watch --env-file=.env w.js 2>&1',
    'prisma generate && node --env-file=.env w.js 2>&1',
  ],
  [
    'ts-node-dev --respawn -T --ignore-watch lib --no-notify -- w.ts --debug',
    'ts-node -T w.ts --debug',
  ],
  ['tsnd --inspect -- w.ts', 'node -r ts-node/register --inspect w.ts'],
  ['nodemon w.js -C -- -i 5 -q high', 'node w.js -i 5 -q high'],
  ['nodemon w.ts -c conf.js', 'ts-node w.ts -c conf.js'],
  ['npx -y tsx watch w.ts', 'tsx w.ts'],
  ['nodemon -x "tsc && node w.js"', 'sh -c "tsc && node w.js"'],
  ['nodemon -x "node w.js \\"a b\\"" > my\\ log', 'node w.js "a b" > my\\ log'],
  ['nest start --watch', 'nest start'],
  ['bun --watch w.ts', 'bun w.ts'],
  ['reworker -- tsx w.ts', 'tsx w.ts'],
])('the script %s becomes %s', async (script, command) => {
  expect(await find({ ...scripts({ worker: script }), 'w.ts': '' })).toMatchObject({
    keys: { worker: { command } },
    notes: '',
  });
});

test.each([
  [
    'of several scripts for one worker, the one for development',
    scripts({
      worker: 'node dist/w.js',
      'dev:worker': 'tsx watch w.ts',
      dev: 'nodemon web.js',
      'mail-worker': 'nodemon m.js',
    }),
    ['worker: tsx w.ts', 'mail-worker: node m.js'],
    /^$/,
  ],
  [
    'no script that may run only once',
    scripts({
      worker: 'node w.js',
      'worker:purge': 'node purge.js',
      'stop:workers': 'node s.js',
      'test:worker': 'node t.js',
      'refill-queue': 'node r.js',
    }),
    ['worker: node w.js'],
    /^The script "worker:purge" in package.json was left out.*\n.*"stop:workers".*$/,
  ],
  [
    'the start script, beside a queue library',
    scripts({ start: 'node .', prestart: 'tsc' }, BULLMQ),
    ['app: tsc && node .'],
    /it is a guess.*\nNo file handles SIGTERM, and bullmq/,
  ],
  ['no web framework', scripts({ dev: 'next dev', start: 'next start' }, BULLMQ), [], /^$/],
  ['no plain server', scripts({ start: 'node server.js' }), [], /^$/],
  ['built code', scripts({ worker: 'node dist/w.js' }), ['worker: node dist/w.js'], /"compiler"/],
  [
    "a workspace's worker, and not its other packages",
    {
      ...scripts({ dev: 'turbo dev' }),
      'apps/jobs/package.json': { scripts: { dev: 'tsx watch index.ts' } },
      'apps/api/package.json': { scripts: { dev: 'tsx watch index.ts' } },
      'node_modules/worker/package.json': { scripts: { worker: 'node w.js' } },
    },
    ['jobs: tsx index.ts (in apps/jobs)'],
    /^$/,
  ],
  [
    'the worker beside the server',
    { ...scripts({ dev: 'tsx watch src/index.ts' }), 'src/worker.ts': '' },
    ['app: tsx src/index.ts', 'worker: tsx src/worker.ts'],
    /only a server.*\nsrc\/worker.ts is a guess/,
  ],
  [
    'no command of a nodemon in another folder',
    scripts({ worker: 'nodemon --cwd a w.js' }),
    ['worker: nodemon --cwd a w.js'],
    /still runs nodemon/,
  ],
  [
    'no command in concurrently',
    scripts({ dev: 'concurrently vite "node worker.js"' }),
    [],
    /several commands/,
  ],
  [
    'a watcher in a further script',
    scripts({ worker: 'npm run w', w: 'nodemon w.js' }),
    ['worker: npm run w'],
    /still runs nodemon/,
  ],
  ['a file by its name', { 'src/worker.ts': '' }, ['worker: tsx src/worker.ts'], /a guess/],
  ['a main file without a queue', { 'index.js': '' }, [], /^$/],
  [
    'files that may each be the worker',
    { 'a.js': 'require("bull")', 'b.js': 'import "bullmq"' },
    [],
    /not clear .*: a.js, b.js/,
  ],

  [
    'Django with Celery and beat',
    {
      'src/manage.py': MANAGE,
      'src/shop/celery.py': APP,
      'src/shop/settings.py': 'ROOT_URLCONF = "shop.urls"\nINSTALLED_APPS = ["django_celery_beat"]',
      'src/other.py': 'jobs = Celery("jobs")',
      'tests/celery.py': APP,
      'env/pyvenv.cfg': '',
      'env/celery.py': APP,
    },
    [
      'worker: celery -A shop.celery worker -l info (in src)',
      'beat: celery -A shop.celery beat -l info -S django (in src)',
      'web: python manage.py runserver (in src) (kept)',
    ],
    /^src\/other.py has another Celery app.*\n.*migrate.*\nThe source does not show.*$/,
  ],
  [
    'Celery with no beat',
    {
      'app/tasks.py':
        '"""\nx = Celery()\n"""\njobs: Celery = celery.Celery()\n# beat_schedule\njobs.conf.task_routes = {}',
    },
    ['worker: celery -A app.tasks:jobs worker -l info'],
    /name them all with -Q/,
  ],
  [
    'a Celery factory',
    { 'app.py': 'def make():\n    app = Celery()' },
    [],
    /app.py makes its Celery app in a function/,
  ],
  ['no module whose name is not one', { 'a b;c/celery.py': APP }, [], /^$/],
  [
    'django-rq',
    {
      'manage.py': MANAGE,
      'settings.py':
        'INSTALLED_APPS = ["django_rq"]\nRQ_QUEUES = {\n  "high": {"URL": env("A", "b"), "X": {}},  # first\n  \'low\': {},\n}\nA = {"b": 1}',
    },
    ['rq: python manage.py rqworker high low'],
    /^The source/,
  ],
  [
    'django-rq with names in variables',
    {
      'manage.py': MANAGE,
      'settings.py': 'INSTALLED_APPS = ["django_rq"]\nRQ_QUEUES = {"a": {}, HIGH: {}}',
    },
    ['rq: python manage.py rqworker'],
    /not written out/,
  ],
  [
    'RQ',
    {
      'app.py': 'import rq\nrq.Queue("mail", connection=r)\nrq.Queue(connection=r)\nrq.Queue(NAME)',
    },
    ['rq: rq worker mail default'],
    /not written out/,
  ],
  [
    "RQ's queue by its keyword",
    { 'a.py': 'import rq, queue\nrq.Queue(connection=R(), name="low")\nqueue.Queue()' },
    ['rq: rq worker low'],
    /^The source/,
  ],
  [
    "the project's own script for RQ",
    { 'worker.py': 'from rq import Worker\nWorker(["a"]).work()' },
    ['rq: python -m worker'],
    /^The source/,
  ],
  [
    'where the imports start, and code between strings',
    {
      'backend/app/__init__.py': '',
      'backend/app/w.py': `from app import x\nSQL = """\n"""\n${APP}\n"""a"""`,
    },
    ['worker: celery -A app.w worker -l info (in backend)'],
    /^The source/,
  ],
  [
    'no app in a comment',
    { 'manage.py': MANAGE, 'settings.py': 'INSTALLED_APPS = ["#"]  # "django_rq"' },
    [],
    /^$/,
  ],
  [
    'the source, beside a Procfile with no worker',
    { Procfile: 'web: gunicorn a', 'a.py': APP },
    ['web: gunicorn a', 'worker: celery -A a worker -l info'],
    /^The source/,
  ],
  [
    "no service's tool or preparation",
    {
      'docker-compose.yml': 'services: { a: { command: rq worker old } }',
      'compose.yml': `services:
  a: { command: 'sh -c "cd /app && rm -rf data/* && watchmedo auto-restart -- rq worker 2>&1"' }
  b: { entrypoint: [celery, -A, a], command: [worker, -l, "\${L:-info}"] }
  purge: { command: rq empty --all }
  worker-migrate: { build: ., command: python manage.py migrate }
  odd-worker: { build: ., command: [{ toString: 1 }] }
  logged: { command: celery worker --logfile=/absent/log }`,
    },
    ['a: rq worker', `b: celery -A a worker -l "\${L:-info}"`],
    /"a" in compose.yml runs other commands.*\n.*"logged".* left out.*\nThese/,
  ],
  [
    'Huey',
    { 'config.py': 'huey = RedisHuey()', 'tasks.py': '@huey.task()' },
    ['huey: huey_consumer tasks.huey'],
    /^The source/,
  ],
  [
    'Dramatiq',
    {
      'a.py': 'import dramatiq\n@dramatiq.actor',
      'z/broker.py': 'import dramatiq\ndramatiq.set_broker(b)',
    },
    ['dramatiq: dramatiq z.broker a'],
    /^The source/,
  ],

  [
    "a compose file's workers, with its anchors and its override",
    {
      'api/manage.py': MANAGE,
      'api/shop/celery.py': APP,
      'compose.yaml': `x-app: &app { build: . }
services:
  redis: { image: redis, command: redis-server }
  web: { <<: *app, command: "gunicorn shop.wsgi" }
  flower: { <<: *app, command: celery -A shop flower }
  mail-worker: { <<: *app, command: [node, mail.js] }
  celery: { <<: *app, command: celery -A shop worker }
  beat:
    <<: *app
    command: |
      celery -A shop beat
      -l $\${LEVEL}`,
      'compose.override.yaml':
        'services:\n  celery:\n    ports: !reset []\n    command: watchmedo auto-restart -R -- celery -A shop worker -Q a',
    },
    [
      'mail-worker: node mail.js',
      'celery: celery -A shop worker -Q a (in api)',
      `beat: celery -A shop beat -l \${LEVEL} (in api)`,
    ],
    /without the variables/,
  ],
  [
    'the source, if the compose file has a script of the image',
    {
      'app.py': APP,
      'docker-compose.local.yml':
        'services:\n  celeryworker: { build: ., command: /start-celeryworker }',
    },
    ['worker: celery -A app worker -l info'],
    /inside its container/,
  ],
  [
    'the source, if the compose file is broken',
    { 'app.py': APP, 'compose.yml': 'services: [' },
    ['worker: celery -A app worker -l info'],
    /not valid YAML/,
  ],
])('it finds %s', async (_what, files, lines, notes) => {
  expect(await find(files)).toMatchObject({ lines, notes: expect.stringMatching(notes) });
});

test("a Procfile's entries keep their .env, their ports and whether they are kept", async () => {
  const { keys, lines, notes } = await find({
    '.env': 'PORT=3000',
    'app.py': APP,
    Procfile: 'release: migrate\nweb: vite\nredis: redis-server\njobs: watchfiles "rq worker"',
  });
  expect(lines).toEqual(['web: vite (kept)', 'redis: redis-server (kept)', 'jobs: rq worker']);
  const envFile = { envFile: '.env', expandEnv: true };
  expect([keys.web, keys.jobs]).toEqual([
    { command: 'vite', env: { PORT: 3100 }, ...envFile },
    { command: 'rq worker', ...envFile },
  ]);
  expect(notes).toMatch(/"release" is not run.*\n.*"needs": "redis"/);
});

test.each([
  [scripts({ worker: 'nest start --watch' }), { command: 'nest start', ignore: 'dist' }],
  [
    scripts({ worker: 'tsc -w & nodemon dist/w.js' }),
    { command: 'node dist/w.js', compiler: 'tsc -w' },
  ],
  [
    scripts({ worker: 'node dist/w.js', build: 'tsc -p src' }),
    { command: 'node dist/w.js', compiler: 'tsc -p src -w' },
  ],
  [
    { ...scripts({ worker: 'nodemon' }), 'nodemon.json': { exec: 'tsx w.ts', env: { A: '1' } } },
    { command: 'tsx w.ts', env: { A: '1' } },
  ],
  [
    scripts({ worker: 'nodemon w.js' }, { nodemonConfig: { env: { A: '1' } } }),
    { command: 'node w.js', env: { A: '1' } },
  ],
])('%j gives the keys %j', async (files, keys) => {
  expect((await find(files)).keys).toEqual({ worker: keys });
});
