// The kernel is the judge of --imports: each file of the project that the worker opens for reading has to be reported.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { relative } from 'node:path';
import { Queue } from 'bullmq';
import { expect, test } from 'vitest';
import { binApart } from '../support/bed/apart.ts';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { SETUP_PYTHON } from '../support/bed/setup.ts';
import { ON_CELERY, sender, setUpJobs } from '../support/jobs.ts';
import { needs, needsToWork } from '../support/needs.ts';
import { booted, PUPPET_FILE, TSX } from '../support/probed.ts';
import { cleanEnv, ROOT } from '../support/project.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { serve } from '../support/python.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';

/** The limits in docs/faster.md: C code opens these. Node's package.json counts all the same. */
const OPENED_BY_C = /(\.sqlite3(-\w+)?|(^|\/)package\.json)$/;
const OPEN = /^open\w*\(.*\b(O_RDONLY|O_RDWR)\b.* = \d+<(.*)>$/gm;

/** The options that put reworker, and all that it starts, under strace. Each thread gets a file. */
function traced(context, rig) {
  needs(context, 'strace');
  needsToWork(context, 'strace', 'strace', '-o', '/dev/null', 'true');
  rig.write('../trace/.keep', '');
  const options = '-D -ff -y -z --seccomp-bpf -e trace=/^open'.split(' ');
  return { via: ['strace', ...options, '-o', rig.path('../trace/of')] };
}

/** `expected` are files that have to be in the trace, or the test would prove nothing. */
async function judge(rig, reworker, expected) {
  await booted(rig);
  const ours = readdirSync(`/proc/${reworker.pid}/task`).map((id) => `of.${id}`);
  const opened = readdirSync(rig.path('../trace'))
    .filter((name) => !ours.includes(name))
    .flatMap((name) => [...rig.read(`../trace/${name}`).matchAll(OPEN)])
    .filter(([line]) => !/O_TRUNC|O_EXCL/.test(line))
    .map(([, , path]) =>
      relative(rig.dir, path).replace(/__pycache__\/(.*)\.cpython-\d+\.pyc$/, '$1.py'),
    )
    .filter(
      (path) =>
        !path.startsWith('..') && existsSync(rig.path(path)) && statSync(rig.path(path)).isFile(),
    );
  expect(opened).toEqual(expect.arrayContaining(expected));
  const paths = [...new Set(opened)].filter((path) => !OPENED_BY_C.test(path));
  const verdicts = rig
    .cli(['explain', ...paths])
    .stdout.trim()
    .split('\n');
  expect(verdicts).toHaveLength(paths.length);
  expect(
    verdicts.filter(
      (line) => !/: restarts · (the worker has loaded it|named in the command)$/.test(line),
    ),
  ).toEqual([]);
  expect([reworker.seen('warning'), reworker.seen('restarting')]).toEqual([[], []]);
}

test.for([
  ['Celery', `python ${ON_CELERY.join(' ')}`, 'on_celery'],
  ['RQ', 'rq worker -w on_rq.PromptWorker', 'on_rq'],
  ['django-rq', 'python manage.py rqworker --worker-class on_rq.PromptWorker', 'on_rq'],
  ['Dramatiq', 'dramatiq on_dramatiq -p 1 -t 1', 'on_dramatiq'],
  ['Huey', 'huey_consumer on_huey.huey', 'on_huey'],
  [
    'django-tasks',
    'python manage.py db_worker --no-reload --interval 0.1 --no-startup-delay',
    'on_django_tasks',
  ],
  ['django-q2', 'python manage.py qcluster', 'on_django_q'],
  ['taskiq', 'taskiq worker on_taskiq:broker --workers 1', 'on_taskiq'],
  ['arq', `${binApart('arq')} on_arq.Settings`, 'on_arq', binApart('python')],
  [
    'FastStream',
    `${binApart('faststream')} run on_faststream:app`,
    'on_faststream',
    binApart('python'),
  ],
  ['SAQ', `${binApart('saq')} on_saq.settings`, 'on_saq', binApart('python')],
])('%s', async ([, line, module, python = bin('python')], context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const { rig, queue } = jobs;
  if (module.includes('django'))
    execFileSync(python, ['manage.py', 'migrate'], { cwd: rig.dir, env: cleanEnv(jobs.env) });
  // The sender leaves bytecode, so the worker never opens these sources.
  await sender(jobs, module, python)(1);
  const reworker = jobs.start(['--imports', '--', ...line.split(' ')], traced(context, rig));
  await queue.reach('done', 1);
  await judge(rig, reworker, ['ledger.py', 'rules.py']);
});

test('BullMQ', async (context) => {
  needs(context, 'redis-server');
  const { rig, queue, start } = await setUpJobs('bullmq');
  symlinkSync(`${ROOT}node_modules`, rig.path('node_modules'));
  const orders = new Queue('orders', { connection: queue.redis });
  await orders.add('order', { number: 1 });
  const reworker = start(['--imports', '--', 'node', 'worker.js'], traced(context, rig));
  await queue.reach('done', 1);
  await judge(rig, reworker, ['pricing/rules.js']);
  await orders.close();
});

/** A catalogue of translations with no entries. */
const CATALOGUE = Buffer.from(Uint32Array.of(0x950412de, 0, 0, 28, 28, 0, 28).buffer);
const inChild = (method) => ({
  'main.py': `import multiprocessing
def job():
    import lazy
    open("data.csv").close()
if __name__ == "__main__":
    child = multiprocessing.get_context("${method}").Process(target=job)
    child.start()
    child.join()
    import puppet
    puppet.serve()`,
  'lazy.py': '',
  'data.csv': '',
});
const PYTHON_PROJECTS = {
  "Django's templates and translations": {
    'main.py': `import django
from django.conf import settings
from django.template.loader import render_to_string
templates = {"BACKEND": "django.template.backends.django.DjangoTemplates", "DIRS": ["templates"]}
settings.configure(TEMPLATES=[templates], LOCALE_PATHS=["locale"], LANGUAGE_CODE="de")
django.setup()
render_to_string("mail.txt")${serve()}`,
    'templates/mail.txt': '{% extends "base.html" %}',
    'templates/base.html': '{% load i18n %}{% translate "Hello" %}',
    'locale/de/LC_MESSAGES/django.mo': CATALOGUE,
  },
  Jinja: {
    'main.py': `import jinja2
loader = jinja2.ChoiceLoader([jinja2.FileSystemLoader("prompts"), jinja2.PackageLoader("shop")])
jinja2.Environment(loader=loader).get_template("ask.j2").render()${serve()}`,
    'prompts/ask.j2': '{% include "part.j2" %}',
    'shop/__init__.py': '',
    'shop/templates/part.j2': '',
  },
  'importlib.resources and rarer ways to read': {
    'main.py': `import importlib.resources, io, linecache, os, pkgutil, runpy, shutil
importlib.resources.files("shop").joinpath("query.sql").read_text()
pkgutil.get_data("shop", "logo.bin")
io.FileIO("raw.dat").close()
os.close(os.open("low.dat", os.O_RDONLY))
runpy.run_path("script.py")
shutil.copy("copied.dat", "../copy")${serve()}`,
    'shop/__init__.py': '',
    'shop/query.sql': '',
    'shop/logo.bin': '',
    'raw.dat': '',
    'low.dat': '',
    'script.py': '',
    'copied.dat': '',
  },
  'a child by fork': inChild('fork'),
  'a child by spawn': inChild('spawn'),
  'a child by forkserver': inChild('forkserver'),
};

test.for(Object.entries(PYTHON_PROJECTS))('Python: %s', async ([, files], context) => {
  needsBed(context);
  const rig = new Rig({ ...files, ...PUPPET_FILE });
  const { reworker } = await rig.launch(['--imports'], {
    command: [SETUP_PYTHON, 'main.py'],
    ...traced(context, rig),
  });
  await judge(rig, reworker, Object.keys(files));
});

const puppet = JSON.stringify(PUPPET);
const inThread = (options) => ({
  'main.cjs': `const { Worker, SHARE_ENV } = require('worker_threads');
new Worker('./thread.mjs', ${options}).on('exit', () => require(${puppet}));`,
  'thread.mjs': `import './module.mjs'; import './common.cjs'; import { readFileSync } from 'fs'; readFileSync('data.csv');`,
  'module.mjs': '',
  'common.cjs': '',
  'data.csv': '',
});
const underTsx = (type) => ({
  'package.json': { type },
  'tsconfig.json': { compilerOptions: { paths: { '@/*': ['./lib/*'] } } },
  'main.ts': `import '@/rules'; import './data.json'; import('./lazy.ts').then(() => import(${puppet}));`,
  'lib/rules.ts': 'let a: 1',
  'data.json': '{}',
  'lazy.ts': '',
});
const NODE_PROJECTS = {
  'ways to read': {
    'main.mjs': `import fs from 'fs';
import { open, readFile } from 'fs/promises';
import { createRequire } from 'module';
import './imported.json' with { type: 'json' };
createRequire(import.meta.url)('./required.json');
await readFile(new URL('promised.txt', import.meta.url));
await (await open('handle.txt')).close();
await fs.createReadStream('streamed.txt').toArray();
await new Promise((resolve) => fs.readFile('called.txt', resolve));
fs.copyFileSync('copied.txt', '../copy');
await import(${puppet});`,
    'imported.json': '{}',
    'required.json': '{}',
    'promised.txt': '',
    'handle.txt': '',
    'streamed.txt': '',
    'called.txt': '',
    'copied.txt': '',
  },
  'a thread': inThread('{}'),
  'a thread with an execArgv': inThread(`{ execArgv: ['--no-warnings'] }`),
  'a thread with an env': inThread(`{ env: { A: '1' } }`),
  'a thread with both': inThread('{ env: SHARE_ENV, execArgv: [] }'),
  'tsx with ES modules': underTsx('module'),
  'tsx with CommonJS': underTsx('commonjs'),
};

test.for(Object.entries(NODE_PROJECTS))('Node: %s', async ([, files], context) => {
  const rig = new Rig(files);
  const main = Object.keys(files).find((name) => name.startsWith('main'));
  const command = [main.endsWith('.ts') ? TSX : 'node', main];
  const { reworker } = await rig.launch(['--imports'], { command, ...traced(context, rig) });
  const expected = Object.keys(files).filter((name) => name !== 'package.json');
  await judge(rig, reworker, expected);
});
