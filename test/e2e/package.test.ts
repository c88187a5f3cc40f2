// What a user gets from the packed tarball, in a project that has nothing else.
import { execFile } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { nodeModules } from '../support/bed/node.ts';
import { needs } from '../support/needs.ts';
import { cleanEnv, Project, ROOT } from '../support/project.ts';
import { Rig, WORKER } from '../support/rig.ts';
import { once, packSources } from '../support/sources.ts';

const SLOW = { timeout: 400_000 };
const MOST_BYTES = 10_000_000;
const COMPILERS = {
  'the current TypeScript': `${ROOT}node_modules/typescript/bin/tsc`,
  'TypeScript 5': `${nodeModules}/typescript/bin/tsc`,
};

const home = new Project({ 'package.json': { type: 'module' } });
afterAll(() => home.remove());
const run = (cwd, file, ...args) => promisify(execFile)(file, args, { cwd, env: cleanEnv() });
const installed = once(async () =>
  run(
    home.dir,
    'npm',
    'install',
    '--prefer-offline',
    '--no-audit',
    await packSources(home.path('../packed')),
  ),
);

async function projectWith(context, files) {
  needs(context, 'git');
  await installed();
  const rig = new Rig({ 'package.json': { type: 'module' }, 'app.py': 'v0', ...files });
  cpSync(home.path('node_modules'), rig.path('node_modules'), {
    recursive: true,
    verbatimSymlinks: true,
  });
  return rig;
}

/** Returns the compiler's errors. The library's own declarations are checked too. */
async function compile(rig, compiler, ...flags) {
  const words = [compiler, '--strict', '--noEmit', '--module', 'nodenext', ...flags, 'main.ts'];
  const { stdout, stderr } = await run(rig.dir, process.execPath, ...words).catch((error) => error);
  return stdout + stderr;
}

test('it installs only koffi beside itself, and takes at most 10 MB', SLOW, async (context) => {
  const rig = await projectWith(context, {});
  const packages = readdirSync(rig.path('node_modules')).filter((name) => !name.startsWith('.'));
  expect(packages).toEqual(['@koromix', 'koffi', 'reworker']);
  expect(Number.parseInt(rig.sh('du -s --block-size=1 node_modules'), 10)).toBeLessThanOrEqual(
    MOST_BYTES,
  );
});

test('it has the licence of each package that the source imports', SLOW, async (context) => {
  const rig = await projectWith(context, {});
  const sources = readdirSync(`${ROOT}src`, { recursive: true }).filter((path) =>
    path.endsWith('.ts'),
  );
  const text = sources.map((path) => readFileSync(`${ROOT}src/${path}`, 'utf8')).join('');
  const names = new Set(
    [...text.matchAll(/(?:from |import\()'([a-z][\w-]*)[/']/g)].map(([, name]) => name),
  );
  expect([...names]).toEqual(expect.arrayContaining(['pino-pretty', 'zod', 'execa']));
  const licences = rig.read('node_modules/reworker/dist/bundle/LICENSES.txt');
  for (const name of names) {
    const file = readdirSync(`${ROOT}node_modules/${name}`).find((entry) =>
      /^licen[cs]e/i.test(entry),
    );
    expect(
      licences.includes(readFileSync(`${ROOT}node_modules/${name}/${file}`, 'utf8')),
      name,
    ).toBe(true);
  }
});

test('its CLI reloads a worker, and shows its records', SLOW, async (context) => {
  const rig = await projectWith(context, {});
  const { reworker } = await rig.launch(['--pretty'], {
    program: [rig.path('node_modules/.bin/reworker')],
  });
  const saved = rig.change();
  const second = await rig.puppets.next();
  expect(second.source).toBe(saved);
  await second.run(`console.log('{"level":30,"msg":"hi"}')`);
  await reworker.printed(/^INFO: hi$/m);
  expect(await reworker.stop()).toBe(0);
});

test.for([
  ['main.mjs', "import { ReworkerError, supervise } from 'reworker';"],
  ['main.cjs', "const { ReworkerError, supervise } = require('reworker');"],
])('supervise() reloads a worker from %s', SLOW, async ([file, load], context) => {
  const main = `${load}
    try { supervise({ wrong: 1 }); } catch (error) { console.log(error instanceof ReworkerError); }
    const supervisor = supervise({ command: ${JSON.stringify(WORKER)} });
    supervisor.on('watching', () => console.log('watching'));
    process.on('SIGTERM', () => supervisor.stop());`;
  const rig = await projectWith(context, { [file]: main });
  const program = rig.start([], { cli: file, json: false });
  await Promise.all([rig.puppets.next(), program.printed(/^true\nwatching$/m)]);
  expect(rig.change()).toBe((await rig.puppets.next()).source);
  expect(await program.stop()).toBe(0);
});

const USE = `import { type Options, type WorkerStatus, supervise } from 'reworker';
const options: Options = { workers: { mail: { command: ['node', 'mail.js'], pretty: true, needs: 'db' } } };
const supervisor = supervise(options);
supervisor.on('restarting', ({ changes }) => changes.map(({ path }) => path.length));
export const all: WorkerStatus[] = supervisor.status();
export const done: Promise<number> = supervisor.stop('SIGINT');
`;
const MISUSES = [
  "supervise({ stopTimeot: '1s' });",
  "supervise({ onExit: 'never' });",
  "supervise({ workers: { mail: { pretty: 'yes' } } });",
  "supervisor.on('restarting', ({ pid }) => pid);",
];
const linesWithErrors = (output) =>
  output.match(/^\S.*?(?=: error)/gm)?.map((place) => place.replace(/,\d+\)/, ')'));
const linesAfter = (text, count) =>
  Array.from({ length: count }, (_, at) => `main.ts(${text.split('\n').length + at})`);

test.for(Object.keys(COMPILERS))(
  'with %s, its types take a right use and refuse wrong ones',
  SLOW,
  async (name, context) => {
    needsBed(context);
    const rig = await projectWith(context, { 'main.ts': USE + MISUSES.join('\n') });
    expect(linesWithErrors(await compile(rig, COMPILERS[name]))).toEqual(
      linesAfter(USE, MISUSES.length),
    );

    // With Node's types, the handle is an EventEmitter and signals are checked.
    symlinkSync(
      `${name.includes('5') ? nodeModules : `${ROOT}node_modules`}/@types`,
      rig.path('node_modules/@types'),
    );
    const use = `${USE}import { once } from 'node:events';\nawait once(supervisor.setMaxListeners(20), 'ready');\n`;
    rig.write('main.ts', use + [...MISUSES, "supervisor.stop('SIGNONE');"].join('\n'));
    expect(linesWithErrors(await compile(rig, COMPILERS[name]))).toEqual(
      linesAfter(use, MISUSES.length + 1),
    );
  },
);

test('its Options are exactly those that the schema takes', SLOW, async (context) => {
  const main = `import type { Options as Published } from 'reworker';
    import type { Options as Source } from '${ROOT}src/config/schema.ts';
    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    export const isSame: Same<Published, Source> = true;`;
  const rig = await projectWith(context, { 'main.ts': main });
  symlinkSync(`${ROOT}node_modules/@types`, rig.path('node_modules/@types'));
  const flags = ['--allowImportingTsExtensions', '--skipLibCheck'];
  expect(await compile(rig, COMPILERS['the current TypeScript'], ...flags)).toBe('');
});
