// Installs by the real package managers, under a worker that is running. down.test.ts has those under one that is down.
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { manager } from '../support/bed/managers.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens } from '../support/inbox.ts';
import { PYTHON } from '../support/needs.ts';
import { Rig, sh } from '../support/rig.ts';

const NODE_WORKER = 'console.log("rate", require("rates")); setInterval(() => {}, 1000)';
/** Longer than the time between two looks at the receipts, and the quiet time after them. */
const NOTICED_MS = 3000;

async function started(rig, args, options = {}) {
  const reworker = rig.start(args, options);
  await Promise.all([reworker.printed(/rate 1/), reworker.next('watching')]);
  return reworker;
}

async function withWheels() {
  const rig = new Rig({
    'w.py': 'import rates, time; print("rate", rates.RATE, flush=True); time.sleep(1000)',
  });
  for (const version of [1, 2]) {
    const info = `../${version}/rates-${version}.dist-info`;
    // The sizes differ, or Python would keep the first one's bytecode when both are installed within one second.
    rig.write(`../${version}/rates.py`, `RATE = ${version}${'\n'.repeat(version)}`);
    rig.write(`${info}/METADATA`, `Metadata-Version: 2.1\nName: rates\nVersion: ${version}\n`);
    rig.write(`${info}/WHEEL`, 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n');
    rig.write(
      `${info}/RECORD`,
      `rates.py,,\n${['METADATA', 'WHEEL', 'RECORD'].map((name) => `rates-${version}.dist-info/${name},,\n`).join('')}`,
    );
    await sh(
      rig,
      `cd ../${version}; ${PYTHON} -m zipfile -c ../rates-${version}-py3-none-any.whl *`,
    );
  }
  await sh(rig, `${PYTHON} -m venv --without-pip .venv`);
  return rig;
}

async function withTarballs() {
  const rig = new Rig({
    'package.json': { dependencies: { rates: 'file:../rates-1.tgz' } },
    'apps/worker/w.js': NODE_WORKER,
  });
  for (const version of [1, 2]) {
    rig.write('../package/package.json', { name: 'rates', version: `${version}.0.0` });
    rig.write('../package/index.js', `module.exports = ${version}`);
    await sh(rig, `tar -czf ../rates-${version}.tgz -C .. package`);
  }
  return rig;
}

test.for([
  ['pip', `${bin('pip')} --python .venv install --no-index -f ..`, []],
  ['uv', `${bin('uv')} pip install --no-cache --offline --no-index -f ..`, ['--imports']],
])(
  'an upgrade by %s restarts the worker once, and status --wait waits for that',
  async ([, install, flags], context) => {
    needsBed(context);
    const rig = await withWheels();
    await sh(rig, `${install} rates==1`);
    const reworker = await started(rig, [...flags, '--', '.venv/bin/python', 'w.py']);
    await sh(rig, `${install} -U rates`);
    expect(rig.cli(['status', '--wait']).stdout).toMatch(/2 starts/);
    await reworker.printed(/rate 2/);
    await sh(rig, `${install} -U rates`);
    await nothingHappens(NOTICED_MS);
    expect(reworker.seen('restarting')).toMatchObject([
      { changes: [{ path: expect.stringMatching(/site-packages$/) }] },
    ]);
    expect(reworker.seen('restarting')[0].toIgnore).toBeUndefined();
  },
);

test.for([
  ['npm', 'npm install --no-audit', 'npm ci --no-audit'],
  [
    'pnpm',
    `node ${manager('pnpm/bin/pnpm.mjs')} install --no-frozen-lockfile --store-dir ../store`,
  ],
  ['Yarn 1', `node ${manager('yarn/bin/yarn.js')} install --cache-folder ../cache`],
])(
  'an upgrade by %s restarts the worker once, and an install that changes nothing does not',
  async ([, install, again = install], context) => {
    needsBed(context);
    const rig = await withTarballs();
    await sh(rig, install);
    const reworker = await started(rig, ['node', 'w.js'], { cwd: rig.path('apps/worker') });
    rig.edit('package.json', 'rates-1', 'rates-2');
    await sh(rig, install);
    await reworker.printed(/rate 2/);
    await sh(rig, again);
    await nothingHappens(NOTICED_MS);
    expect(reworker.seen('restarting')).toMatchObject([
      { changes: [{ path: '../../node_modules' }] },
    ]);
  },
);

test('a command that begins with an install is not restarted by it', async () => {
  const rig = await withTarballs();
  await sh(rig, 'npm install --no-audit');
  const reworker = await started(rig, [
    'sh',
    '-c',
    'npm ci --no-audit && exec node apps/worker/w.js',
  ]);
  await nothingHappens(NOTICED_MS);
  expect(reworker.seen('restarting')).toEqual([]);
});

test('under --ignore node_modules an install restarts nothing, and one line says so', async () => {
  const rig = new Rig({ 'app.py': '', 'node_modules/.package-lock.json': 'one' });
  const { reworker } = await rig.launch(['--ignore', 'node_modules']);
  rig.write('node_modules/.package-lock.json', 'two');
  expect((await reworker.next('warning')).message).toMatch(
    /ignored by --ignore node_modules, so the worker may have the old libraries/,
  );
  expect(reworker.seen('restarting')).toEqual([]);
});
