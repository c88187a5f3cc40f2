// The trees are made by the real package managers.
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { manager } from '../support/bed/managers.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens } from '../support/inbox.ts';
import { boundByModes, PYTHON } from '../support/needs.ts';
import { Rig, sh } from '../support/rig.ts';

const NPM = 'npm --no-audit --no-fund';
const PNPM = `node ${manager('pnpm/bin/pnpm.mjs')} install --store-dir ../store`;
const NODE_WORKER = 'console.log("up", require("@shop/rates")); setInterval(() => {}, 1000)';
const PYTHON_WORKER = 'import time, rates\nprint("up", rates.RATE, flush=True)\ntime.sleep(1000)';

const named = ({ packages }) =>
  packages.map(({ name, skipped }) => [name, skipped].filter(Boolean).join(' ')).sort();

async function start(rig, folder, args, options = {}) {
  const reworker = rig.start(args, { cwd: rig.path(folder), ...options });
  await Promise.all([reworker.printed(/^up /m), reworker.next('watching')]);
  return reworker;
}

async function restartsNothing(rig, reworker, path) {
  const before = reworker.seen('restarting').length;
  rig.save(path, `${Math.random()}`);
  await nothingHappens();
  expect(reworker.seen('restarting')).toHaveLength(before);
}

function workspace(range = '*') {
  const member = (name, fields = {}) => ({ name: `@shop/${name}`, version: '1.0.0', ...fields });
  return new Rig({
    '.git/HEAD': '',
    '.gitignore': 'node_modules\ndist\ntmp\n',
    'package.json': { private: true, workspaces: ['apps/*', 'packages/*'] },
    'pnpm-workspace.yaml': 'packages: [apps/*, packages/*]',
    'apps/worker/package.json': member('worker', {
      scripts: { start: 'node w.js' },
      dependencies: { '@shop/rates': range },
    }),
    'apps/worker/w.js': NODE_WORKER,
    'packages/rates/package.json': member('rates', {
      exports: { '.': { require: './dist/index.js' } },
      dependencies: { '@shop/tax': range },
      devDependencies: { '@shop/other': range },
    }),
    'packages/rates/dist/index.js': 'module.exports = "rates1 " + require("@shop/tax")',
    'packages/tax/package.json': member('tax'),
    'packages/tax/index.js': 'module.exports = "tax1"',
    'packages/other/package.json': member('other'),
  });
}

test.for([
  ['npm', `${NPM} install`, '*'],
  ['pnpm', PNPM, 'workspace:*'],
])(
  "a %s workspace: the worker's dependencies, theirs and their build count",
  async ([, install, range], context) => {
    needsBed(context);
    const rig = workspace(range);
    await sh(rig, install);
    const reworker = await start(rig, 'apps/worker', ['--', 'node', 'w.js']);
    expect(reworker.seen('linked')).toMatchObject([
      {
        message: 'also watching @shop/rates (../../packages/rates), @shop/tax (../../packages/tax)',
      },
    ]);
    await restartsNothing(rig, reworker, 'packages/other/index.js');
    await restartsNothing(rig, reworker, 'packages/rates/tmp/index.js');
    rig.edit('packages/tax/index.js', 'tax1', 'tax2');
    await reworker.printed(/^up rates1 tax2/m);
    await sh(
      rig,
      `cd packages/rates; rm -r dist; mkdir dist; echo 'module.exports = "rates2"' > dist/index.js`,
    );
    await reworker.printed(/^up rates2/m);
    const explained = rig.cli(['explain', '../../packages/rates/dist/index.js'], {
      cwd: rig.path('apps/worker'),
    });
    expect(explained.stdout).toMatch(/restarts · in @shop\/rates, a linked package/);
  },
);

test('--ignore drops a package, --watch and nodemon.json leave them out, and the top of a workspace gains the build', async () => {
  const rig = workspace();
  await sh(rig, `${NPM} install`);
  for (const ignore of ['../../packages/tax', 'tax', '@shop/tax']) {
    const reworker = await start(rig, 'apps/worker', ['--ignore', ignore, '--', 'node', 'w.js']);
    expect(named(await reworker.next('linked'))).toEqual(['@shop/rates']);
    await restartsNothing(rig, reworker, 'packages/tax/more.js');
    await reworker.stop();
  }
  rig.write('apps/worker/nodemon.json', { exec: 'node w.js' });
  for (const args of [
    ['--watch', '.', '--', 'node', 'w.js'],
    [],
    ['auto-restart', '-R', '--', 'node', 'w.js'],
  ]) {
    const reworker = await start(rig, 'apps/worker', args);
    expect((await reworker.next('linked')).message).toMatch(
      /^not watching @shop\/rates .*@shop\/tax/,
    );
    await restartsNothing(rig, reworker, 'packages/tax/more.js');
    await reworker.stop();
  }
  const reworker = await start(rig, '.', ['--', 'node', 'apps/worker/w.js']);
  rig.edit('packages/rates/dist/index.js', 'rates1', 'rates2');
  await reworker.printed(/^up rates2/m);
});

test.for([
  [`${NPM} install`, '*', 'npm start -w @shop/worker'],
  [`${NPM} install`, '*', 'npm --prefix apps/worker start'],
  [PNPM, 'workspace:*', `node ${manager('pnpm/bin/pnpm.mjs')} --filter=@shop/worker start`],
])(
  'from the top of a workspace, the member that the command names brings its builds (%#)',
  async ([install, range, line], context) => {
    needsBed(context);
    const rig = workspace(range);
    await sh(rig, install);
    const reworker = await start(rig, '.', ['--', ...line.split(' ')]);
    rig.edit('packages/rates/dist/index.js', 'rates1', 'rates2');
    await reworker.printed(/^up rates2/m);
  },
);

test('when --watch covers a package but not its build, the build is what is named', async () => {
  const rig = workspace();
  await sh(rig, `${NPM} install`);
  const reworker = await start(rig, 'apps/worker', [
    '-w',
    '.',
    '-w',
    '../../packages',
    '--',
    'node',
    'w.js',
  ]);
  expect((await reworker.next('linked')).message).toMatch(
    /^not watching @shop\/rates \(\S*packages\/rates\/dist\):/,
  );
});

test('npm link, which package.json does not record, counts from the next start on', async () => {
  const rig = new Rig({
    '../rates/package.json': { name: '@shop/rates', version: '1.0.0' },
    '../rates/index.js': 'module.exports = 1',
    'package.json': {},
    'w.js': NODE_WORKER,
  });
  const reworker = rig.start(['--', 'node', 'w.js']);
  await reworker.next('exited');
  const link = `${NPM} link`;
  await sh(
    rig,
    `export npm_config_prefix=$PWD/../global; mkdir -p ../global/lib; (cd ../rates; ${link}); ${link} @shop/rates`,
  );
  await Promise.all([reworker.printed(/^up 1/m), reworker.next('linked')]);
  rig.edit('../rates/index.js', '1', '2');
  await reworker.printed(/^up 2/m);
});

const pyproject = (name, backend, rest = '') =>
  `[project]\nname = "${name}"\nversion = "1.0"\n${rest}\n[build-system]\nrequires = ["${backend.split('.')[0]}"]\nbuild-backend = "${backend}"\n`;

test.for([
  ['a flat layout', 'rates/__init__.py'],
  ['a src layout', 'src/rates/__init__.py'],
])('pip install -e of %s, which no requirements file names', async ([, module], context) => {
  needsBed(context);
  const rig = new Rig({
    '../my lib/pyproject.toml': pyproject('rates', 'setuptools.build_meta'),
    [`../my lib/${module}`]: 'RATE = 1',
    'requirements.txt': 'celery',
    'w.py': PYTHON_WORKER,
  });
  await sh(
    rig,
    `${PYTHON} -m venv --without-pip .venv; ${bin('pip')} --python .venv/bin/python install -e '../my lib'`,
  );
  const reworker = await start(rig, '.', ['--', '.venv/bin/python', 'w.py']);
  expect(named(await reworker.next('linked'))).toEqual(['rates']);
  rig.edit(`../my lib/${module}`, '1', '2');
  await reworker.printed(/^up 2/m);
  expect(rig.cli(['explain', `../my lib/${module}`]).stdout).toMatch(
    /restarts · in rates, an editable install/,
  );
});

test('in an environment that is shared, an install that the project does not ask for is only named', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'requirements/dev.txt': '-e ../rates\n', 'w.py': PYTHON_WORKER });
  for (const name of ['rates', 'other']) {
    rig.write(`../${name}/pyproject.toml`, pyproject(name, 'setuptools.build_meta'));
    rig.write(`../${name}/${name}.py`, 'RATE = 1');
  }
  await sh(
    rig,
    `${PYTHON} -m venv --without-pip ../env; ${bin('pip')} --python ../env/bin/python install -e ../rates -e ../other`,
  );
  const reworker = await start(rig, '.', ['--', '../env/bin/python', 'w.py']);
  expect(named(await reworker.next('linked'))).toEqual(['other no-dependency', 'rates']);
  await restartsNothing(rig, reworker, '../other/other.py');
});

test('an environment and a PYTHONPATH that only the running worker shows are found, and kept', async (context) => {
  needsBed(context);
  const rig = new Rig({
    '../rates/pyproject.toml': pyproject('rates', 'setuptools.build_meta'),
    '../rates/rates.py': 'from tax import RATE',
    '../lib/tax.py': 'RATE = 1',
    'w.py': PYTHON_WORKER,
    'start.sh':
      '. ../env/bin/activate\nROOT=$(dirname "$PWD")\nexport PYTHONPATH="$ROOT/lib"\nexec python w.py\n',
  });
  await sh(
    rig,
    `${PYTHON} -m venv --without-pip ../env; ${bin('pip')} --python ../env/bin/python install -e ../rates`,
  );
  const reworker = await start(rig, '.', ['--', 'sh', 'start.sh']);
  await reworker.next('linked', (event) => named(event).join() === 'lib,rates');
  const announced = reworker.seen('linked').length;
  for (const rate of [2, 3]) {
    rig.save('../lib/tax.py', `RATE = ${rate}`);
    await reworker.printed(new RegExp(`^up ${rate}`, 'm'));
  }
  expect(reworker.seen('linked')).toHaveLength(announced);
});

test('a uv workspace: the members that the worker depends on, also when uv run has yet to install them', async (context) => {
  needsBed(context);
  const rig = new Rig({
    'pyproject.toml':
      '[tool.uv.workspace]\nmembers = ["*"]\nexclude = [".venv"]\n[tool.uv.sources]\nrates.workspace = true\ntax.workspace = true\n',
    'worker/pyproject.toml':
      '[project]\nname = "worker"\nversion = "1.0"\ndependencies = ["rates"]\n',
    'worker/w.py': PYTHON_WORKER,
    'rates/pyproject.toml': pyproject('rates', 'uv_build', 'dependencies = ["tax"]'),
    'rates/src/rates/__init__.py': 'from tax import RATE',
    'tax/pyproject.toml': pyproject('tax', 'uv_build'),
    'tax/src/tax/__init__.py': 'RATE = 1',
    'other/pyproject.toml': pyproject('other', 'uv_build'),
    'other/src/other/__init__.py': '',
  });
  const env = { UV_PYTHON: PYTHON, UV_CACHE_DIR: rig.path('../cache') };
  const reworker = await start(
    rig,
    'worker',
    ['--', bin('uv'), 'run', '--all-packages', 'python', 'w.py'],
    { env },
  );
  await reworker.next('linked', (event) => named(event).join() === 'rates,tax');
  await restartsNothing(rig, reworker, 'other/src/other/__init__.py');
  rig.edit('tax/src/tax/__init__.py', '1', '2');
  await reworker.printed(/^up 2/m);
});

test.each([
  ['the environment', [PYTHON, 'w.py'], { PYTHONPATH: '../lib:../vendor:/' }],
  ['the command', ['sh', '-c', `PYTHONPATH=$PWD/../lib:../vendor ${PYTHON} w.py`], {}],
])(
  'a project folder on the PYTHONPATH of %s counts, and a folder of libraries does not',
  async (_, command, env) => {
    const rig = new Rig({
      '../lib/rates.py': 'RATE = 1',
      '../vendor/six-1.0.dist-info/RECORD': '',
      'w.py': PYTHON_WORKER,
    });
    const reworker = await start(rig, '.', ['--', ...command], { env });
    expect(named(await reworker.next('linked'))).toEqual(['lib']);
    expect(reworker.events.all[0].type).toBe('started');
    rig.edit('../lib/rates.py', '1', '2');
    await reworker.printed(/^up 2/m);
  },
);

test('a program that may be run but not read is supervised like any other', async (context) => {
  const via = boundByModes(context);
  const rig = new Rig();
  rig.sh('cp /bin/sleep ../nap; chmod 111 ../nap');
  const reworker = rig.start(['--', '../nap', '100'], { via });
  await reworker.next('watching');
  expect(await reworker.stop()).toBe(143);
});

test("a folder that tsconfig's paths lead to counts, also through extends", async () => {
  const base =
    '{ // shared\n "compilerOptions": { "baseUrl": ".", "paths": { "@lib/*": ["libs/*"], "tax": ["tax/index.ts"] } } }';
  const files = {
    '../../base.json': base,
    '../../libs/a/b.ts': '',
    '../../tax/index.ts': '',
    '../../other/c.ts': '',
  };
  const rig = new Rig(
    { ...files, 'tsconfig.json': { extends: '../../base.json' } },
    'repo/apps/worker',
  );
  const { reworker } = await rig.launch();
  await restartsNothing(rig, reworker, '../../other/c.ts');
  for (const path of ['../../libs/a/b.ts', '../../tax/rates.ts']) {
    rig.save(path, '1');
    expect((await reworker.next('restarting')).changes).toMatchObject([{ path }]);
    await rig.puppets.next();
  }
});

test("a member hears of the root's .env, and of a package that only the root declares", async () => {
  const rig = workspace();
  rig.write('.env', 'A=1');
  rig.edit('package.json', '"private"', '"dependencies": {"@shop/other": "*"}, "private"');
  await sh(rig, `${NPM} install`);
  const reworker = await start(rig, 'apps/worker', ['--', 'node', 'w.js']);
  expect(named(reworker.seen('linked')[0])).toEqual([
    '@shop/other',
    '@shop/rates',
    '@shop/tax',
    "the workspace's .env",
  ]);
  await restartsNothing(rig, reworker, 'scripts/release.js');
  for (const path of ['.env', 'packages/other/index.js']) {
    rig.save(path, 'A=2');
    await reworker.next('restarting', ({ changes }) => changes[0].path === `../../${path}`);
    await reworker.next('started', ({ sinceSaveMs }) => sinceSaveMs !== undefined);
  }
});

const crate = (name, rest = '') =>
  `[package]\nname = "${name}"\nversion = "0.1.0"\nedition = "2021"\n${rest}`;
const goModule = (name, rest = '') => `module example.com/${name}\n\ngo 1.19\n\n${rest}`;

test.each([
  [
    "Cargo's path dependencies, theirs, and those of its workspace",
    {
      'Cargo.toml':
        '[workspace]\nmembers = ["worker"]\n[workspace.dependencies]\nshared = { path = "shared" }\nother.path = "other"',
      'worker/Cargo.toml': crate(
        'worker',
        '[dependencies]\nshared.workspace = true\n[dependencies.rates]\npath = "../rates"\n[dev-dependencies]\nother.workspace = true',
      ),
      'rates/Cargo.toml': crate(
        'rates',
        '[target.\'cfg(unix)\'.dependencies]\ntax = { version = "0.1", path = "../tax" }',
      ),
      ...Object.fromEntries(
        ['tax', 'shared', 'other'].map((name) => [`${name}/Cargo.toml`, crate(name)]),
      ),
    },
    'rates/src/lib.rs tax/src/lib.rs shared/src/lib.rs Cargo.toml',
    'other/src/lib.rs rates/target/debug/lib.json',
  ],
  [
    'the modules of a replace in go.mod',
    {
      'worker/go.mod': goModule(
        'worker',
        'replace example.com/rates => ../rates\n// replace a => ../other\nreplace (\n\texample.com/tax v1.0.0 => "../tax" // ours\n\tb => example.com/b v1.0.0\n)',
      ),
      ...Object.fromEntries(
        ['rates', 'tax', 'other'].map((name) => [`${name}/go.mod`, goModule(name)]),
      ),
    },
    'rates/a.go tax/a.go',
    'other/a.go',
  ],
  [
    'the modules of a go.work',
    {
      'go.work': 'go 1.19\n\nuse ./worker\nuse (\n\t./rates\n)',
      ...Object.fromEntries(
        ['worker', 'rates', 'other'].map((name) => [`${name}/go.mod`, goModule(name)]),
      ),
    },
    'rates/a.go go.work',
    'other/a.go',
  ],
  [
    "Prisma's client, and an alias of tsconfig.json or package.json, in folders that git ignores",
    {
      'worker/.gitignore': 'generated\ngen\napi\ntmp\n.nuxt',
      'worker/package.json': { imports: { '#api/*': './api/*.js' } },
      'worker/tsconfig.json': {
        compilerOptions: { paths: { '@gen/*': ['./gen/*'], '#build/*': ['./.nuxt/*'] } },
      },
      'worker/prisma/schema.prisma':
        'generator client {\n  provider = "prisma-client"\n  output   = "../src/generated/prisma"\n}',
      'worker/gen/a.ts': '',
      'worker/.nuxt/a.ts': '',
    },
    'worker/src/generated/prisma/client.ts worker/gen/a.ts worker/api/a.js',
    'worker/.nuxt/a.ts worker/tmp/a.ts',
  ],
  [
    "Prisma's client in node_modules",
    {
      'worker/package.json': {},
      'worker/prisma/schema.prisma': 'generator client {\n  provider = "prisma-client-js"\n}',
      'worker/node_modules/@prisma/client/package.json': {},
    },
    'worker/node_modules/.prisma/client/index.js',
    'worker/node_modules/@prisma/client/index.js',
  ],
])('%s count', async (_name, files, counting, others) => {
  const rig = new Rig(files);
  const reworker = await start(rig, 'worker', ['--', 'sh', '-c', 'echo "up 1"; exec sleep 1000']);
  for (const path of others.split(' ')) await restartsNothing(rig, reworker, path);
  for (const path of counting.split(' ')) {
    rig.save(path, `${files[path] ?? ''}\n`);
    await reworker.next('restarting', ({ changes }) =>
      changes.some((each) => rig.path(`worker/${each.path}`) === rig.path(path)),
    );
    await reworker.next('started', ({ sinceSaveMs }) => sinceSaveMs !== undefined);
  }
});

test('the build that an npm script runs counts, unless the script itself makes it', async () => {
  const scripts = {
    start: 'echo hello && node dist/w.js',
    dev: 'cp src/w.js dist && node dist/w.js',
  };
  const source = 'console.log("up", 1); setInterval(() => {}, 1000)';
  const rig = new Rig({
    '.gitignore': 'dist',
    'package.json': { scripts },
    'src/w.js': source,
    'dist/w.js': source,
  });
  const plain = await start(rig, '.', ['--', 'npm', 'start']);
  rig.edit('dist/w.js', '1)', '2)');
  await plain.printed(/^up 2/m);
  await plain.stop();
  const building = await start(rig, '.', ['--', 'npm', 'run', 'dev']);
  rig.edit('src/w.js', '1)', '3)');
  await building.printed(/^up 3/m);
  await nothingHappens();
  expect(building.seen('restarting')).toHaveLength(1);
});

test.each([
  ['node w.js', true],
  ['cd . && npm start', true],
  ['npm ci && node w.js', false],
  ['turbo run start', false],
  ['pnpm --filter . start', false],
])(
  'under %j, whether the Prisma client counts is %s, since a command may generate it unseen',
  (command, counts) => {
    const rig = new Rig({
      '.gitignore': 'generated',
      'package.json': { scripts: { start: 'node w.js' } },
      'schema.prisma':
        'generator client {\n  provider = "prisma-client"\n  output = "generated"\n}',
    });
    const { stdout } = rig.cli(['explain', 'generated/client.ts', '--', 'sh', '-c', command]);
    expect(stdout).toContain(counts ? ': restarts' : 'does not restart');
  },
);
