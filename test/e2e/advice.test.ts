// A hint is printed only where following it is safe.
import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bin } from '../support/bed/python.ts';
import { setUpJobs } from '../support/jobs.ts';
import { PYTHON } from '../support/needs.ts';
import { ROOT } from '../support/project.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig } from '../support/rig.ts';

const ON_BULLMQ = { 'package.json': { dependencies: { bullmq: '6' } } };

test('a worker that drains for a moment and raises the signal again is not told that it has no handler', async () => {
  const worker = `process.once('SIGTERM', () => setTimeout(() => process.kill(process.pid, 'SIGTERM'), 300));
console.log('up'); setInterval(() => {}, 1000);`;
  const reworker = new Rig({ ...ON_BULLMQ, 'w.js': worker }).start(['node', 'w.js']);
  await reworker.printed(/^up$/m);
  expect([await reworker.stop(), reworker.seen('warning')]).toEqual([143, []]);
});

test.each([
  ['a kept script', 'node w.js', ['js']],
  ['a watcher', 'node w.js --watch', []],
])('nor is %s', async (_, command, keep) => {
  const files = { 'w.js': 'console.log("up"); setInterval(() => {}, 1000)' };
  const reworker = new Rig({
    ...ON_BULLMQ,
    ...files,
    'reworker.json': { workers: { js: { command } }, keep },
  }).start([]);
  await reworker.printed(/^up$/m);
  expect([await reworker.stop(), reworker.seen('warning')]).toEqual([143, []]);
});

const STAYS = "process.on('SIGTERM', () => {}); setInterval(() => {}, 1000);";

test.each([
  [
    'an esbuild child',
    'w.js',
    `${STAYS} require('esbuild').transform('1').then(() => console.log('up'))`,
  ],
  ['a fork in Node', 'w.js', `${STAYS} require('node:child_process').fork('job.js')`],
  [
    'a fork in Python',
    'w.py',
    'import os, signal, time\nsignal.signal(15, lambda *_: None)\nif os.fork(): print("up", flush=True)\ntime.sleep(60)',
  ],
])('at the deadline, a worker with %s is not taken for a launcher', async (_, name, text) => {
  const rig = new Rig({ [name]: text, 'job.js': `${STAYS} console.log('up')` });
  symlinkSync(`${ROOT}node_modules`, rig.path('node_modules'));
  const reworker = rig.start(['-t', '200ms', name.endsWith('.py') ? PYTHON : 'node', name]);
  await reworker.printed(/^up$/m);
  await reworker.stop();
  expect(reworker.seen('killing')).toMatchObject([
    { message: expect.stringContaining('--stop-timeout') },
  ]);
  expect(reworker.stderr).not.toMatch(/launcher/i);
});

test('a slow stop of celery beat advises no --overlap, and --overlap on it gets one warning', async (context) => {
  needsQueues(context);
  const { rig, start } = await setUpJobs('queues');
  rig.write(
    'slow.py',
    'import atexit, time\nfrom on_celery import *\natexit.register(time.sleep, 1.5)',
  );
  const beat = [bin('celery'), '-A', 'slow', 'beat', '-l', 'info'];
  const plain = start(beat);
  await Promise.all([plain.printed(/beat: Starting/), plain.next('booted')]);
  rig.edit('rules.py', 'v1', 'v2');
  expect(await plain.next('waiting')).toMatchObject({
    canOverlap: false,
    message: expect.not.stringContaining('--overlap'),
  });
  await plain.stop();

  const overlapping = start(['--overlap', ...beat]);
  await overlapping.next('watching');
  rig.edit('rules.py', 'v2', 'v3');
  await overlapping.next('stopped');
  expect(overlapping.seen('warning')).toMatchObject([
    { code: 'overlap', message: expect.stringMatching(/scheduler.*twice/) },
  ]);
});
