import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { expect, onTestFinished } from 'vitest';
import { bin } from './bed/python.ts';
import { Inbox, until } from './inbox.ts';
import { processesIn, stateOf } from './processes.ts';
import { cleanEnv } from './project.ts';
import { startQueue } from './queue.ts';
import { Rig } from './rig.ts';

/** A copy of a fixture with a Redis of its own. */
export async function setUpJobs(fixture, extraEnv = {}) {
  let reworker;
  const queue = await startQueue(() => reworker?.transcript());
  onTestFinished(() => queue.close());
  const rig = new Rig({}).copyFixture(fixture);
  const env = { ...queue.env, ...extraEnv };
  const start = (args, options = {}) => {
    reworker = rig.start(args, { env, ...options });
    return reworker;
  };
  return { rig, queue, env, start };
}

/** Returns a function that queues a job through a module of fixtures/queues. */
export function sender({ rig, env }, module, python = bin('python')) {
  // Not in the folder where the tests count processes.
  const child = spawn(python, [rig.path('send.py'), module], {
    cwd: rig.scratch,
    env: cleanEnv(env),
  });
  let errors = '';
  child.stderr.on('data', (chunk) => {
    errors += chunk;
  });
  const answers = new Inbox(() => errors);
  createInterface({ input: child.stdout }).on('line', (line) => answers.push(line));
  onTestFinished(async () => child.kill('SIGKILL') && (await once(child, 'exit')));
  return (number, hold = false) => {
    child.stdin.write(`${JSON.stringify([number, hold])}\n`);
    return answers.take(`job ${number} to be sent`);
  };
}

export const isIdle = (rig) => processesIn(rig.dir).every((pid) => stateOf(pid) === 'S');

/** Celery can mishandle a signal that comes while it receives a task, so a save waits for that to end. */
export const received = (rig, reworker, tasks) =>
  until(
    `${tasks} tasks to be received`,
    () => reworker.stderr.match(/] received$/gm)?.length >= tasks && isIdle(rig),
    () => reworker.transcript(),
  );

/**
 * Job 1 is in flight at the save, 2 to 7 are queued behind it, 8 comes after the restart, and 9 is in flight when
 * reworker gets `quitWith`.
 */
export async function reloadInMidJob({
  rig,
  queue,
  reworker,
  send,
  module = 'rules.py',
  ...options
}) {
  const { settle = async () => {}, quitWith = 'SIGINT' } = options;
  await send(1, true);
  await Promise.all([
    queue.reach('started', 1),
    reworker.next('watching'),
    reworker.next('started'),
  ]);
  for (let number = 2; number <= 7; number++) await send(number, false);
  await settle();
  rig.edit(module, 'v1', 'v2');
  const waiting = await reworker.next('waiting');
  await queue.release();
  await reworker.next('started');
  await send(8, false);
  await queue.reach('done', 8);
  await send(9, true);
  await queue.reach('started', 9);
  await until('the worker to be at rest', () => isIdle(rig));
  const ended = reworker.stop(quitWith);
  const { time } = await reworker.next('quitting');
  await reworker.next('waiting', (event) => event.time > time);
  await queue.release();
  await ended;

  const done = await queue.list('done');
  expect(done.map((entry) => entry[0]).sort()).toEqual([...'123456789']);
  expect((await queue.list('started')).sort()).toEqual([...'123456789']);
  expect(done).toEqual(expect.arrayContaining(['1:v1', '8:v2', '9:v2']));
  expect([
    reworker.seen('started').length,
    reworker.seen('killing'),
    reworker.seen('warning'),
  ]).toEqual([2, [], []]);
  expect(processesIn(rig.dir)).toEqual([]);
  return waiting;
}

/** After a Python, for the `queues` fixture. */
export const ON_CELERY =
  '-m celery -A on_celery worker -l info --without-mingle --without-gossip'.split(' ');
