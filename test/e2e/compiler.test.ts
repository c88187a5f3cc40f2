// --compiler, with the real compilers.
import { readFileSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bed, needsBed } from '../support/bed/install.ts';
import { launcherModules } from '../support/bed/launchers.ts';
import '../support/bed/current.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { NEWER_PATH, needsNewer } from '../support/newer.ts';
import { processesIn } from '../support/processes.ts';
import { CLI } from '../support/project.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { Rig, sh } from '../support/rig.ts';

const TSC = 'tsc -w';
const ESBUILD = 'esbuild src/main.ts --bundle --platform=node --outdir=dist --watch';
const ENV = { PATH: `${launcherModules}/.bin:${NEWER_PATH}` };
const rules = (value) => `export const VERSION: number = ${value};\n`;
const MAIN = `import { VERSION } from './rules';
declare const process: { argv: string[]; env: Record<string, string> };
declare function require(name: string): unknown;
process.argv.push(String(VERSION));
require(process.env.PUPPET);
`;

function project(context, files = {}) {
  needsBed(context);
  needsNewer(context);
  const compilerOptions = { outDir: 'dist', rootDir: 'src', types: [], lib: ['es2022'] };
  const rig = new Rig({
    '.gitignore': 'dist',
    'nest-cli.json': { compilerOptions: { deleteOutDir: true } },
    'tsconfig.json': {
      compilerOptions: { ...compilerOptions, module: 'node16' },
      include: ['src'],
    },
    'src/main.ts': MAIN,
    'src/rules.ts': rules(0),
    ...files,
  });
  symlinkSync(launcherModules, rig.path('node_modules'));
  const start = (...args) => rig.start(args, { env: { ...ENV, PUPPET } });
  return {
    rig,
    start,
    compile: (line, ...flags) => start('--compiler', line, ...flags, '--', 'node', 'dist/main.js'),
    version: async () => Number((await rig.puppets.next()).argv.at(-1)),
    wait: () =>
      sh(rig, `"${process.execPath}" "${CLI}" status --wait`).then(
        () => 'fresh',
        ({ stderr }) => stderr,
      ),
  };
}

const compilerIn = (rig, name) =>
  processesIn(rig.dir).filter((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(name));

test.for([
  ['tsc', TSC, '"a"', /TS2322/],
  ['TypeScript 7', `node ${bed('current/node_modules/typescript/bin/tsc')} -w`, '"a"', /TS2322/],
  ['Nest', 'nest build --watch', '"a"', /TS2322/],
  ['esbuild', ESBUILD, '(', /Unexpected/],
  ['tsc, polled', TSC, '"a"', /TS2322/, '--poll'],
])(
  '%s: one restart after a good build, none after a bad one',
  async ([, line, bad, error, ...flags], context) => {
    const { rig, compile, version, wait } = project(context);
    const reworker = compile(line, ...flags);
    expect([await version(), await wait()]).toEqual([0, 'fresh']);
    rig.save('src/rules.ts', rules(1));
    expect([await wait(), rig.puppets.starts.all.at(-1).argv.at(-1)]).toEqual(['fresh', '1']);
    rig.save('src/rules.ts', rules(bad));
    expect(await wait()).toMatch(error);
    const { stalePid } = await reworker.next('build-failed');
    expect(stalePid).toBe(rig.puppets.starts.all[1].pid);
    await reworker.printed(error);
    rig.save('src/rules.ts', rules(2));
    expect([await wait(), await version(), await version()]).toEqual(['fresh', 1, 2]);
    await reworker.stop();
    expect([reworker.seen('started').length, reworker.seen('build-failed').length]).toEqual([3, 1]);
    expect([reworker.seen('warning'), reworker.seen('notice'), processesIn(rig.dir)]).toEqual([
      [],
      [],
      [],
    ]);
    expect(reworker.stdout, 'the screen is not cleared').not.toContain('[2J');
  },
);

test('the first start waits for a good build, and a file that is not compiled restarts too', async (context) => {
  const { rig, compile, version, wait } = project(context, { 'src/rules.ts': rules('"a"') });
  const reworker = compile(TSC);
  expect((await reworker.next('build-failed')).message).toMatch(/no worker is running/);
  expect(await wait()).toMatch(/TS2322/);
  rig.save('src/rules.ts', rules(1));
  expect(await version()).toBe(1);
  for (const path of ['settings.yaml', 'scripts/outside.ts']) {
    rig.save(path, '');
    expect(await version(), path).toBe(1);
  }
});

test.for([
  [
    'a text that esbuild bundles',
    `${ESBUILD} --loader:.html=text`,
    'src/n.html',
    '1',
    "require('./n.html')",
  ],
  ['a source that git ignores', TSC, 'src/n.ts', 'export = 1;', "require('./n')"],
])('a save of %s waits for its build', async ([, line, path, text, value], context) => {
  const main = MAIN.replace('String(VERSION)', `String(${value})`);
  const files = { '.gitignore': 'dist\nn.ts', 'src/main.ts': main, [path]: text.replace(1, 0) };
  const { rig, start, version, wait } = project(context, files);
  const reworker = start('--compiler', line, '--', 'node', 'dist/main');
  expect([await version(), await wait()]).toEqual([0, 'fresh']);
  rig.save(path, text);
  expect([await version(), await wait(), reworker.seen('started').length]).toEqual([1, 'fresh', 2]);
  expect(
    reworker
      .seen('restarting')[0]
      .changes.map((each) => each.path)
      .join(),
  ).toMatch(/dist/);
});

test('a compiler that dies is started again, and the worker is left alone meanwhile', async (context) => {
  const { rig, compile, version, wait } = project(context);
  const reworker = compile(`${ESBUILD}`);
  expect([await version(), await wait()]).toEqual([0, 'fresh']);
  for (const pid of compilerIn(rig, 'esbuild\0src')) process.kill(pid, 'SIGKILL');
  expect((await reworker.next('warning')).message).toMatch(
    /^the compiler has ended.*starting it again/,
  );
  rig.save('src/rules.ts', rules(1));
  expect([await wait(), await version(), reworker.seen('started').length]).toEqual(['fresh', 1, 2]);
  reworker.child.kill('SIGKILL');
  await until('all to end', () => processesIn(rig.dir).length === 0);
});

test.for([
  ['no-such-compiler -w', /status 127.*put npx before it/],
  ['esbuild src/main.ts --outdir=dist', /status 0.*keep watching.*use --check/],
])('a compiler that cannot watch gets advice: %s', async ([line, advice], context) => {
  const { compile, wait } = project(context);
  const reworker = compile(line);
  expect((await reworker.next('warning')).message).toMatch(advice);
  expect(await wait()).toMatch(advice);
  expect([await reworker.stop(), reworker.seen('started')]).toEqual([143, []]);
});

test('with an unknown compiler, the worker restarts when the built files are quiet', async (context) => {
  const { rig, compile, version, wait } = project(context);
  const reworker = compile(`${ESBUILD} --log-level=silent`);
  expect([await version(), await wait()]).toEqual([0, 'fresh']);
  rig.save('src/rules.ts', rules(1));
  expect([await wait(), await version()]).toEqual(['fresh', 1]);
  await nothingHappens();
  expect(reworker.seen('started')).toHaveLength(2);
  expect(reworker.seen('notice')).toMatchObject([
    { message: expect.stringMatching(/errors are not seen/) },
  ]);
});

test('workers share one compiler, which an edit of the config replaces', async (context) => {
  const workers = { a: { command: 'node dist/main.js' }, b: { command: 'node dist/main.js' } };
  const { rig, start, version, wait } = project(context, {
    'reworker.json': { compiler: `echo begins; ${TSC}`, workers },
  });
  const reworker = start();
  expect([await version(), await version(), await wait()]).toEqual([0, 0, 'fresh']);
  rig.save('src/rules.ts', rules(1));
  expect([await version(), await version()]).toEqual([1, 1]);
  expect(reworker.stdout.match(/begins/g)).toHaveLength(1);
  rig.save('reworker.json', { compiler: ESBUILD, workers });
  expect([await version(), await version()]).toEqual([1, 1]);
  await until('tsc to end', () => compilerIn(rig, 'tsc').length === 0);
});

test('a kept compiler beside a worker that runs its output gets one line that names the flag', async (context) => {
  const { start } = project(context, { Procfile: `js: ${TSC}\nworker: node dist/main.js\n` });
  const { worker, message } = await start().next('warning');
  expect([worker, message]).toEqual(['worker', expect.stringMatching(/builds of js.*--compiler/)]);
});
