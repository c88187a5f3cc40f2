import { expect, test } from 'vitest';
import { needsNoRestart } from '../../src/runtimes/self-watching.ts';
import { Rig } from '../support/rig.ts';

const SCRIPTS = {
  dev: 'vite',
  css: 'tailwindcss -o a.css',
  both: 'tsc -w & node w.js',
  loop: 'npm run loop',
};

const START_SCRIPT = '#!/bin/bash\nif [ $# -lt 1 ]; then exit 1; fi\nexec java Main "$@"\n';

function isKept(line) {
  const rig = new Rig({
    'package.json': { scripts: SCRIPTS },
    'db.sh': '#!/bin/sh\nmkdir -p d\nexec postgres -D d\n',
  });
  for (const name of ['kafka-server-start.sh', 'rabbitmq-server'])
    rig.write(`opt/${name}`, START_SCRIPT);
  return needsNoRestart(line, rig.dir);
}

test.each([
  'redis-server --port 6380',
  '/usr/lib/postgresql/15/bin/postgres -D data 2>&1 | tee db.log',
  './db.sh',
  'opt/kafka-server-start.sh server.properties',
  'bash opt/kafka-server-start.sh server.properties',
  'kafka-server-start server.properties',
  'zookeeper-server-start.sh zookeeper.properties',
  'opt/rabbitmq-server',
  'bundle exec rails s -p 3000',
  'air -c .air.toml',
  'python manage.py migrate && python manage.py runserver $PORT',
  'uv run --with uvicorn uvicorn app:app --reload',
  'npx tsc -w',
  'tsx watch worker.ts',
  'node --watch web.js',
  'NODE_ENV=development npm run dev',
  'yarn css --watch',
  'bin/rails tailwindcss:watch',
  'bin/rails tailwindcss:watch[always]',
  'fastapi dev main.py',
  'sh -c "tsc -w & vite"',
])('%s is kept', (line) => expect(isKept(line)).toBe(true));

test.each([
  'celery -A shop worker -Q redis-server',
  'gunicorn -w 4 app',
  'bundle exec puma',
  'bin/rails server -e production',
  'bin/rails solid_queue:start',
  'python manage.py runserver --noreload',
  'redis-server --daemonize yes && rq worker',
  'redis-server & rq worker',
  'npm run both',
  'npm run css --watch',
  'npm run loop',
  'concurrently "tsc -w" "node w.js"',
  'vite build && node dist/w.js',
  'vite preview',
  'run-p css:watch worker',
  'concurrently "npm:watch" "npm:worker"',
  'npm-run-all --parallel css worker -- --watch',
  'if [ "$1" = worker ]; then node w.js; exit; fi; vite',
  '[ "$1" = worker ] && exec node w.js; exec vite',
  'node w.js || vite',
  'tsx worker.ts',
  'node w.js --watch=false',
  'node watch.js',
  'node next.js',
  'python postgres.py',
  'tsx nodemon.ts',
  'constructor',
])('%s is restarted', (line) => expect(isKept(line)).toBe(false));
