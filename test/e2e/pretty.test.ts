import { symlinkSync } from 'node:fs';
import { Queue } from 'bullmq';
import { expect, onTestFinished, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { nodeModules } from '../support/bed/node.ts';
import { bin } from '../support/bed/python.ts';
import { until } from '../support/inbox.ts';
import { isIdle, sender, setUpJobs } from '../support/jobs.ts';
import { needs } from '../support/needs.ts';
import { processesIn } from '../support/processes.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';
import { REWORKER } from '../support/terminal.ts';
import { openTmux } from '../support/tmux.ts';

const ONCE = ['--quiet', '--on-exit', 'exit'];
const CLOCK = String.raw`\[\d\d:\d\d:\d\d\.\d{3}\]`;
const RECORD = '{"level":30,"msg":"hi","order":7}';
const PYTHON_LEVELS = 'debug info warning error critical';
const LARGE = '9007199254740993';
const NODE_STACK = /^ +Error: card declined\n +at .*with-\w+\.cjs:\d+/m;
const PYTHON_STACK =
  /^ +Traceback \(most recent call last\):\n +File ".*\.py", line \d+.*^ +ValueError: card declined$/ms;

test.for([
  ['pino', 'node with-pino.cjs', 'trace debug info warn error fatal', LARGE, NODE_STACK],
  ['bunyan', 'node with-bunyan.cjs', 'trace debug info warn error fatal', 7, NODE_STACK],
  [
    'winston',
    'node with-winston.cjs',
    'emerg alert crit error warning notice warn http verbose silly',
    7,
    NODE_STACK,
  ],
  ['structlog', 'python with_structlog.py', PYTHON_LEVELS, LARGE, PYTHON_STACK],
  [
    'structlog with dict_tracebacks',
    'python with_structlog.py dicts',
    PYTHON_LEVELS,
    LARGE,
    PYTHON_STACK,
  ],
  ['python-json-logger', 'python with_json_logger.py', PYTHON_LEVELS, LARGE, PYTHON_STACK],
  [
    'Sidekiq',
    'ruby with_sidekiq.rb',
    'debug info warn error fatal',
    LARGE,
    /^ +card declined\n +with_sidekiq\.rb:\d+/m,
  ],
])(
  'the records of %s show their time, level, message, fields and stack',
  ([name, line, levels, order, stack], context) => {
    needsBed(context);
    if (name === 'Sidekiq') needs(context, 'ruby-sidekiq');
    const rig = new Rig({}).copyFixture('loggers');
    const env = {
      NODE_PATH: nodeModules,
      PATH: `${bin('')}:${process.env.PATH}`,
      FORCE_COLOR: '1',
    };
    const { stdout, stderr, status } = rig.cli([...ONCE, '--pretty', '--', ...line.split(' ')], {
      env,
    });
    const coloured = stdout + stderr;
    const shown = coloured.replaceAll('\x1b', '').replace(/\[\d\dm/g, '');
    expect(status, shown).toBe(0);
    for (const level of levels.split(' ')) {
      expect(shown).toMatch(
        new RegExp(`^${CLOCK} ${level.toUpperCase()}( \\(.+\\))?: at ${level}$`, 'm'),
      );
      expect(coloured, 'the colour of an unknown level').not.toContain(
        `\x1b[37m${level.toUpperCase()}`,
      );
    }
    expect(shown).toMatch(new RegExp(`INFO.*: charged\n(    .*\n)* +"?order"?: ${order}\n`));
    expect(shown).toMatch(stack);
    expect(shown).not.toMatch(/^\{|hostname|^ +v: /m);
  },
);

test('what is no record reaches the same stream with the same bytes as without the flag', () => {
  const out = Buffer.from(
    'plain\r\n\xff\xfe\0\x1b[31m\n{"id": 12345678901234567890}\n{"cut',
    'latin1',
  );
  const rig = new Rig({ out, err: `{"level":30,"msg":"${'x'.repeat(70_000)}"}\n` });
  const run = (...flags) => {
    const { stdout, stderr } = rig.cli([...ONCE, ...flags, 'sh', '-c', 'cat out; cat err >&2'], {
      encoding: 'latin1',
    });
    return [stdout, stderr];
  };
  expect(run()).toEqual([out.toString('latin1'), rig.read('err')]);
  expect(run('--pretty')).toEqual(run());
});

test('--ready matches the record as it was written, and colour is off in a pipe', async () => {
  const rig = new Rig({ record: `${RECORD}\n` });
  const reworker = rig.start([
    '--pretty',
    '--ready',
    '^\\{"level":30,',
    '--',
    'sh',
    '-c',
    'cat record; exec sleep 100',
  ]);
  await reworker.next('ready');
  await reworker.stop();
  expect(reworker.stdout).toBe('INFO: hi\n    order: 7\n');
});

test('the key serves one worker of several, every line gets the prefix, and an edit of the key is applied', async () => {
  const command = 'cat record; exec sleep 100';
  const config = (pretty) => ({
    workers: { a: { command, pretty: true }, b: { command, pretty } },
  });
  const rig = new Rig({ record: `${RECORD}\n`, 'reworker.json': config(false) });
  const reworker = rig.start([]);
  await Promise.all([
    reworker.printed(/^a \| INFO: hi\na \| {5}order: 7$/m),
    reworker.printed(/^b \| \{"level":30/m),
  ]);
  await reworker.next('watching');
  rig.save('reworker.json', config(true));
  await reworker.printed(/^b \| INFO: hi$/m);
});

test("a lone Python worker's records are not buffered, and its prompt can be answered", async (context) => {
  needsBed(context);
  const main = `import sys\nprint('${RECORD}')\nsys.stdin.readline()\nprint(int(input("How many? ")) * 7)`;
  const reworker = new Rig({ main }).start(['--pretty', '--', bin('python'), 'main']);
  await reworker.printed(/^INFO: hi$/m);
  reworker.child.stdin.write('\n');
  await reworker.printed(/^How many\? /m);
  reworker.child.stdin.write('6\n');
  await reworker.printed(/^How many\? 42$/m);
});

test('a warm run is shown like a cold one', async (context) => {
  needsBed(context);
  const main = (text) =>
    `import redis, time\nprint('${RECORD.replace('hi', text)}')\ntime.sleep(100)`;
  const rig = new Rig({ 'main.py': main('cold') });
  const reworker = rig.start(['--pretty', '--warm', '--', bin('python'), 'main.py']);
  await reworker.next('warm');
  rig.save('main.py', main('warm'));
  await reworker.next('started', ({ warm }) => warm);
  await reworker.printed(/^INFO: warm$/m);
});

test('pino-pretty is loaded only under the flag', (context) => {
  needs(context, 'strace');
  const rig = new Rig();
  const opened = (...flags) => {
    rig.cli([...ONCE, ...flags, 'true'], {
      via: ['strace', '-e', 'trace=openat', '-o', '../opened'],
    });
    return rig.read('../opened');
  };
  expect(opened()).not.toContain('pino-pretty');
  expect(opened('--pretty')).toContain('pino-pretty');
});

test('under -I records are shown behind npx, beside another worker and with the keyboard', async (context) => {
  const script = `console.log('${RECORD}');
    process.stdout.write('Name? ');
    process.stdin.on('data', (name) => console.log(JSON.stringify({ level: 40, msg: 'bye', name: String(name).trim(), a: 1 })));`;
  const workers = {
    a: { command: 'npx tsx main.cjs', ready: '"order":7}$' },
    b: { command: 'sleep 100' },
  };
  const rig = new Rig({
    'main.cjs': script,
    'package.json': {},
    'reworker.json': { pretty: true, workers },
  });
  symlinkSync(nodeModules, rig.path('node_modules'));
  const window = openTmux(context, rig, `exec ${REWORKER} -I`);
  await window.see(/^a \| INFO: hi *\na \| {5}order: 7 *$/m);
  await window.see(/a: .*ready/);
  await window.see(/^a \| Name\? /m);
  window.press('1');
  await window.see(/typing into/);
  window.press('Ada', 'Enter');
  await window.see(/^WARN \(Ada\): bye *\n {4}a: 1 *$/m);
});

const QUEUES = {
  'BullMQ with pino': async () => {
    const jobs = await setUpJobs('bullmq');
    symlinkSync(nodeModules, jobs.rig.path('node_modules'));
    const orders = new Queue('orders', { connection: jobs.queue.redis });
    onTestFinished(() => orders.close());
    const send = (number, hold) => orders.add('order', { number, hold });
    return { ...jobs, send, line: 'node with-pino.js', rules: 'pricing/rules.js' };
  },
  'Celery with structlog': async () => {
    const jobs = await setUpJobs('queues');
    const line = 'celery -A on_celery_structlog worker --without-mingle --without-gossip';
    return { ...jobs, send: sender(jobs, 'on_celery_structlog'), line, rules: 'rules.py' };
  },
};

test.for(Object.keys(QUEUES))(
  'in a terminal, %s finishes its job at a save and at Ctrl-C',
  async (name, context) => {
    needsQueues(context);
    const { rig, queue, env, send, line, rules } = await QUEUES[name]();
    const window = openTmux(context, rig, "PS1='prompt> ' exec sh -i", env);
    const seeRecord = (message, order) =>
      window.see(new RegExp(`${CLOCK} INFO \\(\\w+\\): ${message} *\n {4}order: ${order} *$`, 'm'));
    const beginJob = async (order) => {
      await send(order, true);
      await Promise.all([queue.reach('started', order), seeRecord('charging', order)]);
      await until('the worker to be at rest', () => isIdle(rig));
    };
    await window.see(/prompt> /);
    window.press(`${REWORKER} --pretty -- ${line}`, 'Enter');
    await window.see(/watching/);
    await beginJob(1);
    rig.edit(rules, 'v1', 'v2');
    await window.see(/waiting for pid/);
    await queue.release();
    await seeRecord('charged by v1', 1);

    await window.see(/after the save/);
    await beginJob(2);
    window.press('C-c');
    await window.see(/waiting for pid.*waiting for pid/s);
    await queue.release();
    await seeRecord('charged by v2', 2);
    await window.see(/charged by v2.*prompt> /s);
    expect(await queue.list('done')).toEqual(['1:v1', '2:v2']);
    expect(window.screen()).not.toContain('"level"');
    expect(window.tmux('capture-pane', '-p', '-e')).toContain('\x1b[32mINFO');
    window.press('exit', 'Enter');
    await until('nothing to be left', () => processesIn(rig.dir).length === 0);
  },
);
