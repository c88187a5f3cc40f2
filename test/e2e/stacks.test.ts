// Nest, Bun, wrappers and ports: advice that fits, and a debugger on the right process.
import { expect, test } from 'vitest';
import { attachInspector } from '../support/debug-clients.ts';
import { busyProject } from '../support/launchers.ts';
import { needs } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';

const nestApp = (hooks) => `import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
class App { onModuleDestroy() { console.log('drained'); } }
Module({})(App);
const app = await NestFactory.createApplicationContext(App);
${hooks}
setInterval(() => {}, 1000);
console.log('up');`;
const NO_HANDLER = "console.log('up'); setInterval(() => {}, 1000)";

test.for([
  [
    'a Nest app that drains and then dies of the signal',
    'node',
    nestApp('app.enableShutdownHooks();'),
    true,
    [],
  ],
  ['a Nest app without its hooks', 'node', nestApp(''), true, [/app\.enableShutdownHooks\(\)/]],
  ['a Bun worker with no handler', 'bun', NO_HANDLER, false, [/await worker\.close\(\)/]],
])('the advice for %s', async ([, runtime, source, isNest, advice], context) => {
  const dependencies = { bullmq: '6', ...(isNest && { '@nestjs/core': '12' }) };
  const { rig, env } = await busyProject(context, { manifest: { dependencies } });
  rig.write('app.mjs', source);
  const reworker = rig.start(['--', runtime, 'app.mjs'], { env });
  await reworker.printed(/^up$/m);
  expect(await reworker.stop()).toBe(143);
  expect(reworker.stdout.includes('drained')).toBe(advice.length === 0);
  expect(reworker.seen('warning').map(({ message }) => message)).toEqual(
    advice.map((each) => expect.stringMatching(each)),
  );
});

test.for([
  'nest start',
  'dotenv-cli -- node worker.cjs',
  'dotenvx run -- node worker.cjs',
  'run-p start',
  '--launcher boot node boot.cjs',
])('--debug attaches to the worker behind %s', async (line, context) => {
  const { rig, env, jobs } = await busyProject(context);
  rig.write('boot.cjs', "require('node:child_process').spawnSync('node', ['worker.cjs'])");
  const port = await freePort();
  const reworker = rig.start(['--debug', port, '-t', '1s', ...line.split(' ')], { env });
  jobs.transcript = () => reworker.transcript();
  const { pid } = await jobs.next();
  const client = await attachInspector(port, jobs.transcript);
  expect((await client.call('Runtime.evaluate', { expression: 'process.pid' })).result.value).toBe(
    pid,
  );
});

test('a launcher that dies of the signal while its worker drains is not told to add a handler', async (context) => {
  const { rig, env, jobs } = await busyProject(context, {
    manifest: { dependencies: { bullmq: '6' } },
  });
  rig.write(
    'boot.cjs',
    "require('node:child_process').spawn('node', ['worker.cjs'], { stdio: 'inherit' })",
  );
  const reworker = rig.start(['--', 'node', 'boot.cjs'], { env });
  const job = await jobs.next();
  const ended = reworker.stop();
  await reworker.next('waiting');
  expect(await job.finish()).toEqual(['started', 'SIGTERM', 'done']);
  await ended;
  expect(reworker.seen('warning')).toEqual([]);
});

test('where a reloader in the command dies of the signal, it gets the blame', async (context) => {
  const { rig, env } = await busyProject(context, { manifest: { dependencies: { bullmq: '6' } } });
  rig.write('app.mjs', NO_HANDLER);
  const reworker = rig.start(['--', 'tsx', 'watch', 'app.mjs'], { env });
  await reworker.printed(/up$/m);
  await reworker.stop();
  expect(new Set(reworker.seen('warning').map(({ code }) => code))).toEqual(
    new Set(['own-reloader']),
  );
});

test.for(['bun', 'deno run -A', 'deno run'])(
  '--imports restarts %s on every file, and says so',
  async (line, context) => {
    const { rig, env } = await busyProject(context);
    rig.write('lib.ts', "console.log('v1')");
    rig.write('app.ts', "import './lib.ts'; setInterval(() => {}, 1000)");
    const reworker = rig.start(['--imports', '--', ...line.split(' '), 'app.ts'], { env });
    await reworker.printed(/^v1$/m);
    expect((await reworker.next('warning')).message).toMatch(/does not report what it loads/);
    rig.edit('lib.ts', 'v1', 'v2');
    await reworker.printed(/^v2$/m);
  },
);

test('under --overlap, a run that fails beside the old one starts again when that is gone', async () => {
  const port = await freePort();
  const server = `require('net').createServer().listen(${port}, '127.0.0.1', () => require(${JSON.stringify(PUPPET)}))`;
  const rig = new Rig({ 'app.py': 'v0', 'server.cjs': server });
  const { reworker, first } = await rig.launch(['--overlap'], { command: ['node', 'server.cjs'] });
  await first.hold();
  const text = rig.change();
  expect((await reworker.next('exited')).message).toMatch(
    /beside the old run.*starting again once that is gone/,
  );
  first.exit();
  expect((await rig.puppets.next()).source).toBe(text);
  expect(reworker.seen('started')).toHaveLength(3);
});

test('the waiting line does not advise --overlap under --debug, which refuses it', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch(['--debug', await freePort()]);
  await first.hold();
  rig.change();
  expect((await reworker.next('waiting')).message).toMatch(
    /to skip the wait, use "reworker restart --now"$/,
  );
});

test('--warm behind make does not advise putting make first', async (context) => {
  needs(context, 'make');
  const rig = new Rig({ 'app.py': '', Makefile: `work:\n\t${WORKER_LINE}\n` });
  const { reworker } = await rig.launch(['--warm'], { command: ['make', 'work'] });
  expect((await reworker.next('warning')).message).toMatch(
    /have it run "reworker --warm --" and that command/,
  );
});
