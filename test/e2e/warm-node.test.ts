// --warm for Node, with small libraries of the test's own. warm-node-by-cold has real ones.
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bed, needsBed } from '../support/bed/install.ts';
import { nodeModules } from '../support/bed/node.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { NEWER_PATH, needsNewer } from '../support/newer.ts';
import { freePort } from '../support/ports.ts';
import { TSX } from '../support/probed.ts';
import { processesIn } from '../support/processes.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { Rig } from '../support/rig.ts';

/** It notes whether the project had begun when it was loaded. */
const library = (name, code = '') => ({
  [`node_modules/${name}/package.json`]: { name },
  [`node_modules/${name}/index.js`]: `(globalThis.early ??= {})['${name}'] = !globalThis.begun;\n${code}`,
});
const esLibrary = (name, code) => ({
  ...library(name, code),
  [`node_modules/${name}/package.json`]: { name, type: 'module' },
});
const END = "require('./puppet.cjs'); console.log('up');";
const main = (code) => `globalThis.begun = true;\n${code}\n${END}`;
const esMain = (code) =>
  `import './begin.cjs';\n${code}\nawait import('./puppet.cjs'); console.log('up');`;

const ENTRIES = {
  'main.cjs': (...names) => main(names.map((name) => `require('${name}');`).join('\n')),
  'main.mjs': (...names) => esMain(names.map((name) => `import '${name}';`).join('\n')),
};

/** `save` resolves to the run after it, with its `started` event. */
async function underWarm(
  context,
  files,
  line = 'node main.cjs',
  { flags = [], path = NEWER_PATH, setUp = (_rig) => {} } = {},
) {
  needsNewer(context);
  const own = {
    'puppet.cjs': readFileSync(PUPPET),
    'begin.cjs': 'globalThis.begun = true;',
    'app.py': 'v0',
  };
  const rig = new Rig({ 'package.json': {}, ...own, ...files });
  setUp(rig);
  const options = { command: line.split(' '), env: { PATH: path } };
  const { reworker, first } = await rig.launch(
    ['--warm', '--ready', '^up', '--watch', 'app.py', ...flags],
    options,
  );
  const save = async () => {
    const text = rig.change();
    const worker = await rig.puppets.starts.take('new code', ({ source }) => source === text);
    const { warm, whyCold } = await until(
      'its start',
      () => reworker.seen('started').at(-1).time > last && reworker.seen('started').at(-1),
    );
    last = reworker.seen('started').at(-1).time;
    return Object.assign(worker, { warm, whyCold, early: await worker.run('globalThis.early') });
  };
  let last = (await reworker.next('started')).time;
  const saveWarm = () => reworker.next('warm').then(save);
  return { rig, reworker, first, save, saveWarm };
}

test('the spare holds the libraries in silence, the run sees what a cold one does, and all end with reworker', async (context) => {
  const code = "console.log('loaded'); exports.main = require.main?.filename;";
  const files = {
    ...library('big', code),
    'main.cjs': main(
      "globalThis.big = require('big'); globalThis.isMain = require.main === module;",
    ),
  };
  const { rig, reworker, first, save } = await underWarm(
    context,
    files,
    'node --stack-trace-limit=9 main.cjs one',
  );
  const view = (worker) =>
    worker.run(
      '[process.env, process.argv, process.execArgv, big, isMain, Object.keys(process.stdout).includes("write")]',
    );
  const cold = await view(first);
  await reworker.next('warm');
  expect(reworker.stdout).toBe('loaded\nup\n');
  const worker = await save();
  expect(worker).toMatchObject({ warm: true, early: { big: true } });
  expect(await view(worker)).toEqual(cold);
  await reworker.printed(/^loaded\nup\nloaded\nup$/m);
  await reworker.next('warm');
  reworker.child.kill('SIGKILL');
  await until('all to end', () => processesIn(rig.dir).length === 0);
  expect([rig.puppets.starts.all.length, reworker.seen('warning')]).toEqual([2, []]);
});

test('only installed libraries that stand alone are held', async (context) => {
  const files = {
    ...library('plain'),
    ...library('loads-config', "try { require(process.cwd() + '/config.cjs'); } catch {}"),
    ...library('sets-variable', "process.env.TASTE = 'set';"),
    ...library('@acme/unwanted'),
    ...library('needs-unwanted', "require('@acme/unwanted');"),
    ...library('asks-program', "require('child_process').execSync('cat config.cjs');"),
    ...library('program', 'process.exit(3);'),
    ...esLibrary('awaits', 'await 0;'),
    ...esLibrary('modern', 'export default 1;'),
    '../workspace/index.js': 'globalThis.early.workspace = !globalThis.begun;',
    'config.cjs': '',
    'main.cjs': `globalThis.begun = true;
      for (const name of ['plain', 'loads-config', 'sets-variable', 'needs-unwanted', 'asks-program', 'workspace']) require(name);
      require.resolve('program');
      import('./rest.mjs').then(() => { ${END} });`,
    'rest.mjs': "import 'awaits'; import 'modern'; import.meta.resolve('program');",
  };
  const setUp = (rig) => symlinkSync(rig.path('../workspace'), rig.path('node_modules/workspace'));
  const { saveWarm } = await underWarm(context, files, undefined, {
    flags: ['--warm-exclude', '@acme/unwanted'],
    setUp,
  });
  const { warm, early } = await saveWarm();
  expect([warm, Object.keys(early).length]).toEqual([true, 9]);
  expect(Object.keys(early).filter((name) => early[name])).toEqual(['plain', 'modern']);
});

test.for([
  ['a library', 'node_modules/big/index.js', '// upgraded'],
  ['an install', 'node_modules/other/index.js', ''],
  ['a file that a library has read', 'big.conf', 'b'],
  ['a file that a library has looked for', 'big.local', ''],
  ['package.json', 'package.json', '{ "imports": { "#a": "./a.js" } }'],
  ['--env-file', 'dev.vars', 'A=2'],
])(
  'a change to %s makes the next start cold, and its line says so',
  async ([, path, text], context) => {
    const code =
      "const fs = require('fs'); fs.readFileSync('big.conf'); fs.existsSync('big.local');";
    const files = {
      ...library('big', code),
      'big.conf': 'a',
      'dev.vars': 'A=1',
      'main.cjs': main("require('big');"),
    };
    const { rig, reworker, save } = await underWarm(
      context,
      files,
      'node --env-file dev.vars main.cjs',
    );
    await reworker.next('warm');
    rig.cli(['pause']);
    rig.write(path, text);
    const saved = save();
    rig.cli(['resume']);
    const { warm, whyCold, env } = await saved;
    expect([warm, whyCold]).toEqual([
      undefined,
      `${path.replace('/other/index.js', '')} has changed under the spare`,
    ]);
    expect(env.A).toBe(path === 'dev.vars' ? '2' : '1');
  },
);

test("the user's -r and --import are read after the save, and before the project", async (context) => {
  const preload = (name, version) => `globalThis.${name} = ${version};`;
  const files = {
    ...library('big'),
    'r.cjs': preload('r', 1),
    'i.mjs': preload('i', 1),
    'main.cjs': main("require('big');"),
  };
  const { rig, reworker, save } = await underWarm(
    context,
    files,
    'node -r ./r.cjs --import ./i.mjs main.cjs',
  );
  await reworker.next('warm');
  rig.cli(['pause']);
  rig.write('r.cjs', preload('r', 2));
  rig.write('i.mjs', preload('i', 2));
  const saved = save();
  rig.cli(['resume']);
  const worker = await saved;
  expect([worker.warm, await worker.run('[r, i]')]).toEqual([true, [2, 2]]);
});

const READS = 'globalThis.seen = { ...globalThis.seen, [NAME]: process.env.TASTE ?? null };';
const reader = (name) => READS.replace('NAME', `'${name}'`);
const SETS = "process.env.TASTE = require('fs').readFileSync('../taste', 'utf8');";

test('a library sees the variables as it would cold, and another value restarts the run cold, once', async (context) => {
  const files = {
    ...library('before', reader('before')),
    ...library('after', reader('after')),
    '../taste': 'a',
    'main.cjs': main(
      `require('before'); globalThis.atStart = process.env.TASTE ?? null; ${SETS} require('after');`,
    ),
  };
  const { rig, reworker, saveWarm, save } = await underWarm(context, files);
  const worker = await saveWarm();
  expect(worker.early).toEqual({ before: true, after: true });
  expect(await worker.run('[seen, atStart]')).toEqual([{ before: null, after: 'a' }, null]);
  await reworker.next('warm');
  rig.write('../taste', 'b');
  const text = rig.change();
  await reworker.next('restarting', ({ cause }) => cause === 'spare');
  const { pid, whyCold, time } = await until('a cold start', () => reworker.seen('started')[3]);
  expect(whyCold).toMatch(/sets TASTE differently/);
  const cold = await rig.puppets.starts.take(
    'the cold run',
    (each) => each.pid === pid && each.source === text,
  );
  expect(await cold.run('seen.after')).toBe('b');
  // The run that was wrong may have had a spare too, which has been discarded.
  await reworker.next('warm', (event) => event.time > time);
  expect((await save()).warm).toBe(true);
  expect(rig.puppets.starts.all).toHaveLength(4);
});

test.for([
  ['require', 'main.cjs', 'node'],
  ['import', 'main.mjs', 'node'],
  ['import, under tsx', 'main.mjs', TSX],
])(
  'by %s, a run that no longer sets a variable does no work with it',
  async ([, entry, node], context) => {
    const work = "require('fs').appendFileSync('../work', seen.reads + ' ');";
    const files = {
      ...library('reads', `require('os');\n${reader('reads')}`),
      '../taste': 'a',
      'sets.cjs': SETS,
      'work.cjs': work,
      [entry]: ENTRIES[entry]('./sets.cjs', 'reads', './work.cjs'),
    };
    const { rig, reworker } = await underWarm(context, files, `${node} ${entry}`, {
      flags: ['--watch', 'sets.cjs'],
    });
    await reworker.next('warm');
    rig.save('sets.cjs', '');
    await until('the new value', () => rig.read('../work').includes('null'));
    expect([rig.read('../work'), reworker.seen('killing')]).toEqual(['a null ', []]);
  },
);

test.for([
  ['an ES library, when a preload no longer sets it', 'pre.cjs', '', esLibrary, 'a null '],
  ['a CommonJS library, when it is now set earlier', 'sets.cjs', SETS, library, 'null a '],
])('a variable is as in a cold start for %s', async ([, saved, text, make, work], context) => {
  const later = make === library ? 'process.env.TASTE = "a";' : '';
  const files = {
    ...make('reads', `${make === library ? "require('os');" : ''}${reader('reads')}`),
    '../taste': 'a',
    'pre.cjs': saved === 'pre.cjs' ? SETS : '',
    'sets.cjs': '',
    'work.cjs': `require('fs').appendFileSync('../work', seen.reads + ' '); ${later}`,
    'main.mjs': ENTRIES['main.mjs']('./sets.cjs', 'reads', './work.cjs'),
  };
  const line = 'node -r ./pre.cjs main.mjs';
  const { rig, reworker } = await underWarm(context, files, line, { flags: ['--watch', saved] });
  await reworker.next('warm');
  rig.save(saved, text);
  await rig.puppets.next();
  expect(rig.read('../work')).toBe(work);
});

test.for([
  [
    'reads a file asynchronously',
    "fs.promises.readFile('data/deep/a', 'utf8')",
    /promises\.readFile/,
  ],
  [
    'reads it with a callback',
    "new Promise((done) => fs.readFile('data/deep/a', 'utf8', (_, text) => done(text)))",
    /readFile/,
  ],
  [
    'lists a folder recursively',
    "fs.readdirSync('data', { recursive: true }).join()",
    /readdirSync/,
  ],
  ['lists one by opendir', "fs.opendirSync('data/deep').readSync().name", /opendirSync/],
  [
    'has a connection under way',
    "(require('net').connect(process.env.PUPPET_SOCKET), 'new')",
    /I\/O/,
  ],
])(
  'a library that %s at import is left out, and one line says so',
  async ([, code, why], context) => {
    const files = {
      ...library('plain'),
      ...library('odd', `const fs = require('fs');\nglobalThis.found = ${code};`),
      'data/deep/a': 'old',
      'main.cjs': main("require('plain'); require('odd');"),
    };
    const { rig, reworker, save } = await underWarm(context, files);
    await reworker.next('warm');
    if (code.includes('deep/a')) rig.save('data/deep/a', 'new');
    else rig.sh('mv data/deep/a data/deep/new');
    const worker = await save();
    expect([await worker.run('found'), worker.early]).toEqual([
      expect.stringMatching(/new/),
      { plain: true, odd: false },
    ]);
    expect(reworker.seen('warning')).toMatchObject([{ message: expect.stringMatching(why) }]);
  },
);

test('among ES modules, a library whose turn cannot be seen is held only if it reads no variable that the project sets', async (context) => {
  const files = {
    ...esLibrary('before', reader('before')),
    ...esLibrary('after', reader('after')),
    ...esLibrary('deaf', 'export const home = process.env.HOME;'),
    ...library('common', `require('os');\n${reader('common')}`),
    '../taste': 'a',
    'sets.cjs': SETS,
    'main.mjs': esMain(
      "import 'before'; import './sets.cjs'; import 'after'; import 'deaf'; import 'common';",
    ),
  };
  const { saveWarm } = await underWarm(context, files, 'node main.mjs');
  const worker = await saveWarm();
  expect(worker.early).toEqual({ before: false, after: false, deaf: true, common: true });
  expect(await worker.run('seen')).toEqual({ before: null, after: 'a', common: 'a' });
});

test.for(['tsx main.ts', 'ts-node -T main.ts'])(
  "%s is held through pnpm's shim, with --imports too",
  { timeout: 180_000 },
  async (line, context) => {
    needsBed(context);
    const { dependencies } = JSON.parse(readFileSync(bed('node/package.json'), 'utf8'));
    const wanted = ['tsx', 'ts-node', 'typescript', 'debug'].map((name) => [
      name,
      dependencies[name],
    ]);
    const files = {
      'package.json': { dependencies: Object.fromEntries(wanted) },
      'tsconfig.json': { compilerOptions: { module: 'commonjs' } },
      'main.ts': `globalThis.early = Object.keys(require.cache).some((path) => path.includes('/debug/'));\nconst debug: unknown = require('debug');\n${END}`,
    };
    const setUp = (rig) => {
      mkdirSync(rig.path('../store'));
      rig.sh(`${nodeModules}/.bin/pnpm install --silent --ignore-scripts --store-dir ../store`);
    };
    const { saveWarm } = await underWarm(context, files, `node_modules/.bin/${line}`, {
      flags: ['--imports'],
      setUp,
    });
    for (const _ of [1, 2]) expect(await saveWarm()).toMatchObject({ warm: true, early: true });
  },
);

test.for([
  [
    'Node 20',
    'node main.cjs',
    /needs Node 22\.15 or later, and this is 20\./,
    bed('extras/node_modules/.oldest-node/bin'),
  ],
  ['npm run', 'npm start', /npm is a wrapper/],
  ['--inspect', 'node --inspect=127.0.0.1:PORT main.cjs', /a debugger has to start it/],
])(
  'with %s the worker starts cold, and one line says why',
  async ([, line, why, first], context) => {
    const files = { 'main.cjs': main(''), 'package.json': { scripts: { start: 'node main.cjs' } } };
    const path = [first, NEWER_PATH].filter(Boolean).join(':');
    const { rig, reworker, save } = await underWarm(
      context,
      files,
      line.replace('PORT', await freePort()),
      { path },
    );
    expect(await reworker.next('warning')).toMatchObject({
      code: 'cold-start',
      message: expect.stringMatching(why),
    });
    await save();
    await reworker.stop();
    expect([
      reworker.seen('warning').length,
      reworker.seen('warm'),
      rig.puppets.starts.all.length,
    ]).toEqual([1, [], 2]);
  },
);

test.for([
  ['main.cjs', 'moved', ['./sets.cjs', 'reads', 'polyfill']],
  ['main.mjs', 'moved', ['./sets.cjs', 'reads', 'polyfill']],
  ['main.cjs', 'dropped', ['reads', './sets.cjs']],
  ['main.mjs', 'dropped', ['reads', './sets.cjs']],
])(
  'in %s, an import that is %s boots once, cold, and a new one boots warm',
  async ([entry, , names], context) => {
    const files = {
      ...library('reads', `require('os');\n${reader('reads')}`),
      ...library('polyfill'),
      ...library('new'),
      '../taste': 'a',
      'sets.cjs': SETS,
      [entry]: ENTRIES[entry]('reads', './sets.cjs', 'polyfill'),
    };
    const { rig, reworker } = await underWarm(context, files, `node ${entry}`, {
      flags: ['--watch', entry],
    });
    await reworker.next('warm');
    rig.save(entry, `// require('polyfill');\n${ENTRIES[entry](...names)}`);
    const { whyCold } = await until('a start', () => reworker.seen('started')[1]);
    expect(whyCold).toBe(`${entry} has dropped or moved an import`);
    await reworker.next('warm');
    rig.save(entry, ENTRIES[entry]('new', ...names));
    await reworker.next('warm');
    await nothingHappens();
    expect(reworker.seen('started').map(({ warm }) => warm)).toEqual([undefined, undefined, true]);
  },
);
