import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { manager } from '../support/bed/managers.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens } from '../support/inbox.ts';
import { PYTHON } from '../support/needs.ts';
import { Rig, sh, WORKER_LINE } from '../support/rig.ts';

async function crashed(rig, args, options = {}) {
  const reworker = rig.start(args, options);
  await reworker.next('watching');
  rig.write('../watching', '');
  await reworker.next('exited', ({ status }) => status !== 0);
  await nothingHappens();
  expect(reworker.seen('started')).toHaveLength(1);
  return reworker;
}

test.each([
  ['a save of the same bytes', 'printf v0 > app.py'],
  ['a touch', 'touch settings.json'],
])('a worker that is down starts again on %s', async (_name, line) => {
  const rig = new Rig({ 'app.py': 'v0', 'settings.json': '{}' });
  // A touch before the watcher has read the file would count as a change.
  const script =
    'until [ -e ../watching ]; do sleep 0.02; done; sleep 0.2; touch settings.json; exit 1';
  const reworker = await crashed(rig, ['--', 'sh', '-c', script]);
  rig.sh(line);
  await reworker.next('exited');
  await nothingHappens();
  expect(reworker.seen('started'), 'its own touch is no save').toHaveLength(2);
});

test('a check that has failed runs again on a touch', async () => {
  const rig = new Rig({ 'app.py': 'v0', '../allowed': '' });
  const { reworker } = await rig.launch(['--check', 'test -e ../allowed']);
  rig.sh('rm ../allowed');
  const saved = rig.change();
  await reworker.next('check-failed');
  await nothingHappens();
  rig.sh('touch ../allowed app.py');
  expect((await rig.puppets.next()).source).toBe(saved);
});

const BERRY =
  'YARN_NODE_LINKER=node-modules YARN_ENABLE_IMMUTABLE_INSTALLS=0 YARN_GLOBAL_FOLDER=../yarn';

test.for([
  ['npm', 'npm install --no-audit', 'npm ci --no-audit'],
  ['pnpm', `node ${manager('pnpm/bin/pnpm.mjs')} install --store-dir ../store`],
  ['Yarn 1', `node ${manager('yarn/bin/yarn.js')} install --cache-folder ../cache`],
  ['Yarn 4', `${BERRY} node ${manager('@yarnpkg/cli-dist/bin/yarn.js')} install`],
])(
  'a worker that lacked a module starts when %s has installed it',
  async ([, first, again = first], context) => {
    needsBed(context);
    const rig = new Rig({
      '../package/package.json': { name: 'rates', version: '1.0.0' },
      '../package/index.js': 'module.exports = 19',
      'package.json': { dependencies: { rates: 'file:../rates.tgz' } },
      'apps/worker/w.js': 'console.log("rate", require("rates"))',
    });
    await sh(rig, `tar -czf ../rates.tgz -C .. package; ${first}; rm -r node_modules`);
    // From a folder of its own, as in a workspace, so that it watches none of the package manager's files.
    const reworker = await crashed(rig, ['node', 'w.js'], { cwd: rig.path('apps/worker') });
    await sh(rig, again);
    await reworker.printed(/rate 19/);
    expect(reworker.seen('restarting')).toMatchObject([
      { changes: [{ path: '../../node_modules' }] },
    ]);
  },
);

test.for([
  [
    'pip',
    '../env',
    `${bin('pip')} --python ../env install --no-index`,
    ['../env/bin/python', 'w.py'],
  ],
  ['uv', '.venv', `${bin('uv')} pip install --no-cache --offline`, ['sh', 'start.sh']],
])(
  'a worker that lacked a module starts when %s has installed it',
  async ([, env, install, command], context) => {
    needsBed(context);
    const rig = new Rig({
      '../wheel/rates.py': 'RATE = 19',
      '../wheel/rates-1.0.dist-info/METADATA': 'Metadata-Version: 2.1\nName: rates\nVersion: 1.0\n',
      '../wheel/rates-1.0.dist-info/WHEEL':
        'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
      '../wheel/rates-1.0.dist-info/RECORD': '',
      'w.py': 'import rates; print("rate", rates.RATE)',
      'start.sh': 'exec .venv/bin/python w.py',
    });
    const wheel = '../rates-1.0-py3-none-any.whl';
    await sh(
      rig,
      `${PYTHON} -m venv --without-pip ${env}; cd ../wheel; ${PYTHON} -m zipfile -c ${wheel} *`,
    );
    const reworker = await crashed(rig, command);
    await sh(rig, `${install} ${wheel}`);
    await reworker.printed(/rate 19/);
  },
);

test('an install that ends during a run that fails buys one more start, and no loop', async () => {
  const rig = new Rig({ 'app.py': 'v0', 'node_modules/.package-lock.json': '' });
  const reworker = rig.start([
    '--',
    'sh',
    '-c',
    'sleep 0.1; touch node_modules/.package-lock.json; exit 1',
  ]);
  await reworker.next('exited');
  await reworker.next('exited');
  await nothingHappens(1500);
  expect(reworker.seen('started')).toHaveLength(2);
});

test('an install that ends during a check that fails runs it again', async () => {
  const rig = new Rig();
  const reworker = rig.start(['--check', `${WORKER_LINE} check`, '--', 'true']);
  const [check] = await Promise.all([rig.puppets.next('check'), reworker.next('watching')]);
  await nothingHappens(50);
  rig.write('node_modules/.package-lock.json', '{}');
  check.exit(1);
  await rig.puppets.next('check');
  expect(reworker.seen('restarting')).toMatchObject([{ changes: [{ path: 'node_modules' }] }]);
});

test('two workers that are down and wake each other are slowed down', async () => {
  const worker = (name) => ({
    command: 'true',
    watch: `${name}.py`,
    check: `${WORKER_LINE} ${name}`,
  });
  const rig = new Rig({
    'a.py': '',
    'b.py': '',
    'reworker.json': { workers: { a: worker('a'), b: worker('b') } },
  });
  const reworker = rig.start([]);
  await reworker.next('watching');
  (await rig.puppets.next('b')).exit(1);
  await reworker.next('check-failed');
  for (let turn = 0; turn < 9; turn++) {
    const [name, other] = turn % 2 ? 'ba' : 'ab';
    const check = await rig.puppets.next(name);
    await nothingHappens(50);
    await check.run(`puppet.fs.utimesSync("${other}.py", ${turn}, ${turn})`);
    check.exit(1);
    await reworker.next('check-failed');
  }
  expect(await reworker.next('warning')).toMatchObject({
    code: 'restart-loop',
    message: expect.stringContaining('in 1s'),
  });
  await rig.puppets.next('b');
});
