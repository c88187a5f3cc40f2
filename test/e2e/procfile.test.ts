import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens } from '../support/inbox.ts';
import { needs } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { CLI, cleanEnv, ROOT } from '../support/project.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';

/** Writes its argv and environment, and ends once all three have. */
const DUMP = `const fs = require('fs');
fs.writeFileSync('../' + process.argv[2] + '.json', JSON.stringify({ ...process.env, ARGS: process.argv.slice(3).join() }));
setInterval(() => ['web', 'worker', 'clock'].every((name) => fs.readFileSync('../' + name + '.json', { flag: 'a+' }).length) && process.exit(), 20);`;
const PROCFILE =
  'web: node dump.js web --port $PORT\n# a comment\nworker: node dump.js worker\nclock: node dump.js clock\n';
/** Each tool's own, which the others do not set. */
const OWN = /^(_|PS|HONCHO_PROCESS_NAME|PYTHONUNBUFFERED|LC_CTYPE)$/;

function environments([file, ...args], dotenv, env) {
  const rig = new Rig({ 'dump.js': DUMP, Procfile: PROCFILE, ...(dotenv && { '.env': dotenv }) });
  execFileSync(file, args, { cwd: rig.dir, env: cleanEnv(env), stdio: 'ignore', timeout: 40_000 });
  return ['web', 'worker', 'clock'].map((name) => ({
    ...JSON.parse(rig.read(`../${name}.json`)),
    PWD: '',
  }));
}

test.for([
  ['no .env', '', {}, '5000 5100 5200'],
  [
    'a .env',
    'A=1\nB="two words"\nC=\'x#y\'\n# D=4\nHOME=/elsewhere\n',
    { PORT: '4000' },
    '4000 4100 4200',
  ],
  ['a PORT in .env', 'PORT=3000\n', { PORT: '4000' }, '3000 3100 3200'],
])(
  'with %s, a Procfile gets the environment of honcho and foreman',
  ([, dotenv, env, ports], context) => {
    needsBed(context);
    needs(context, 'ruby-foreman');
    const tools = [
      [process.execPath, CLI, '--on-exit', 'exit'],
      [bin('honcho'), 'start'],
      ['foreman', 'start'],
    ];
    const [ours, honcho, foreman] = tools.map((tool) => environments(tool, dotenv, env));
    const shared = (each) =>
      Object.fromEntries(Object.entries(each).filter(([name]) => !OWN.test(name)));
    expect(ours.map(({ PORT }) => PORT).join(' ')).toBe(ports);
    expect(ours.map(shared)).toEqual(honcho.map(shared));
    expect(ours.map(shared)).toEqual(foreman.map(shared));
    expect(ours.map(({ PS }) => PS)).toEqual(foreman.map(({ PS }) => PS));
    expect(ours.map((each) => each.HONCHO_PROCESS_NAME)).toEqual(
      honcho.map((each) => each.HONCHO_PROCESS_NAME),
    );
  },
);

test('--only keeps the port, a new .env is taken, and --env-file replaces it', async () => {
  const rig = new Rig({
    Procfile: `release: x\nweb: x\nworker: exec ${WORKER_LINE}\n`,
    'other.env': 'B=2',
  });
  const reworker = rig.start(['--only', 'worker']);
  expect((await rig.puppets.next()).env).toMatchObject({ PORT: '5200', PS: 'worker.1' });
  await reworker.next('watching');
  rig.save('.env', 'A=1\nURL=redis://:p#w@h # the queue\nEMPTY= #none\nQUOTED="a b"#note\n');
  expect((await rig.puppets.next()).env).toMatchObject({
    A: '1',
    URL: 'redis://:p#w@h',
    EMPTY: '',
    QUOTED: 'a b',
  });
  await reworker.stop();
  rig.start(['--only', 'worker', '--env-file', 'other.env']);
  const { A, B } = (await rig.puppets.next()).env;
  expect([A, B]).toEqual([undefined, '2']);
});

test.each([
  ['a virtualenv', { '.env/pyvenv.cfg': '' }, []],
  [
    'not UTF-8',
    { '.env': Buffer.from('# caf\xe9\nA=1', 'latin1') },
    [expect.stringMatching(/\.env is not UTF-8.*left out/)],
  ],
])('a Procfile still runs when .env is %s', async (_, files, warnings) => {
  const rig = new Rig({ ...files, 'app.py': '', Procfile: `worker: exec ${WORKER_LINE}\n` });
  const reworker = rig.start([]);
  await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  expect(reworker.seen('warning').map(({ message }) => message)).toEqual(warnings);
});

test('servers and watchers stay up through a save, and one line says so', async (context) => {
  needs(context, 'redis-server');
  const rig = new Rig({
    'app.py': 'v0',
    'ui.ts': 'export const a = 1;',
    'tsconfig.json': { compilerOptions: { noEmit: true, types: [], lib: ['es5'] } },
    'package.json': { scripts: { build: 'esbuild ui.ts --outdir=../out' } },
    Procfile: [
      `redis: redis-server --bind 127.0.0.1 --port ${await freePort()} --save ''`,
      'js: npm run build -- --watch',
      'types: tsc -w',
      `worker: exec ${WORKER_LINE}`,
    ].join('\n'),
  });
  const reworker = rig.start([], {
    env: { PATH: `${join(ROOT, 'node_modules/.bin')}:${process.env.PATH}` },
  });
  await Promise.all([
    rig.puppets.next(),
    reworker.next('watching'),
    reworker.printed(/^js .*watching for changes/m),
  ]);
  rig.change();
  await rig.puppets.next();
  rig.save('ui.ts', 'export const a = 2;');
  await Promise.all([rig.puppets.next(), reworker.printed(/^js .*build started/m)]);
  expect(reworker.seen('kept')).toMatchObject([
    { message: expect.stringContaining('redis, js, types') },
  ]);
  expect(reworker.seen('restarting').map(({ worker }) => worker)).toEqual(['worker', 'worker']);
  expect(reworker.seen('exited')).toEqual([]);
});

test('--keep: a save restarts nothing, but starts a kept worker that is down; restart still works', async () => {
  const workers = { a: { command: [...WORKER, 'a'] }, b: { command: [...WORKER, 'b'] } };
  const rig = new Rig({ 'app.py': 'v0', 'reworker.json': { workers } });
  const reworker = rig.start(['--keep', 'a']);
  const [a] = await Promise.all([
    rig.puppets.next('a'),
    rig.puppets.next('b'),
    reworker.next('watching'),
  ]);
  rig.change();
  await rig.puppets.next('b');
  await nothingHappens();
  expect(a.signals()).toEqual([]);
  expect(rig.cli(['explain', '--keep', 'a', 'app.py']).stdout).toMatch(
    /does not restart a · the worker is kept/,
  );
  a.exit(1);
  await reworker.next('exited');
  const saved = rig.change();
  expect((await rig.puppets.next('a')).source).toBe(saved);
  rig.cli(['restart', 'a']);
  await rig.puppets.next('a');
  expect(rig.cli(['--keep', 'c']).stderr).toMatch(/there is no worker "c"/);
});

test('at the end a kept worker, which may be the broker, outlives the job in hand', async () => {
  const rig = new Rig({
    'app.py': '',
    Procfile: `broker: exec ${WORKER_LINE} broker\nworker: exec ${WORKER_LINE} worker\n`,
  });
  const reworker = rig.start(['--keep', 'broker']);
  const [broker, worker] = await Promise.all([
    rig.puppets.next('broker'),
    rig.puppets.next('worker'),
  ]);
  await worker.hold();
  reworker.child.kill('SIGINT');
  await reworker.next('waiting');
  expect(broker.signals()).toEqual([]);
  worker.exit();
  expect([await reworker.ended(), broker.signals()]).toEqual([0, ['SIGINT']]);
});

test('--keep adds to what a Procfile keeps, and ! takes back', () => {
  const rig = new Rig({ Procfile: 'db: postgres\nweb: node web.js\njs: vite\n' });
  const { stdout } = rig.cli(['explain', '--keep', 'web,!js']);
  expect(stdout.match(/^\w+(?=:.*kept running)/gm)).toEqual(['db', 'web']);
});

test('a no-break space in a command is named', async () => {
  const rig = new Rig({ Procfile: 'a: echo "1\u00a0000"\nb: sleep\u00a0100\n' });
  const reworker = rig.start([]);
  await reworker.next('started');
  expect(reworker.seen('warning').filter(({ code }) => code === 'config')).toMatchObject([
    {
      message: expect.stringMatching(
        /^Procfile:2: .*no-break space \(U\+00A0\).*Type a plain space/,
      ),
    },
  ]);
});
