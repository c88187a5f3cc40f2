// reworker below another supervisor, which may signal every process of its tree.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { currentModules } from '../support/bed/current.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { sender, setUpJobs } from '../support/jobs.ts';
import { busyProject } from '../support/launchers.ts';
import { NEWER_PATH, needsNewer } from '../support/newer.ts';
import {
  childLike,
  childrenOf,
  descendantsOf,
  isAlive,
  processesIn,
} from '../support/processes.ts';
import { cleanEnv } from '../support/project.ts';
import { needsQueues } from '../support/queue.ts';
import { Rig, WORKER_LINE, withoutKoffi } from '../support/rig.ts';
import { REWORKER } from '../support/terminal.ts';

/** The other task ends when the test says so, and the supervisor then stops the worker's. */
const OTHER = 'until [ -e ../end ]; do sleep 0.05; done; rm ../end';
const SUPERVISORS = {
  'concurrently -k': (line) => [`${currentModules}/.bin/concurrently`, '-k', line, OTHER],
  'run-p --race': () => [`${currentModules}/.bin/run-p`, '--race', 'work', 'other'],
  honcho: () => [bin('honcho'), 'start'],
};
/** A run that is younger may have been missed by the supervisor, and so gets reworker's signal too. */
const outgrowListing = () => nothingHappens(400);

/** Runs `line` as one of two tasks. Returns how to end the other one, and the supervisor's output. */
function supervise(name, rig, line, env) {
  rig.write('package.json', { scripts: { work: line, other: OTHER } });
  rig.write('Procfile', `work: ${line}\nother: ${OTHER}\n`);
  const [file, ...args] = SUPERVISORS[name](line);
  const child = spawn(file, args, {
    cwd: rig.dir,
    env: cleanEnv({ ...env, PATH: `${NEWER_PATH}:${env.PATH}` }),
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      output += chunk;
    });
  }
  onTestFinished(() => void child.kill());
  return {
    output: () => output,
    endOther: () => outgrowListing().then(() => rig.write('../end', '')),
  };
}

test.for(Object.keys(SUPERVISORS))(
  'under %s the worker gets one signal, as without reworker',
  async (name, context) => {
    needsNewer(context);
    const { rig, env, jobs } = await busyProject(context);
    const stories = [];
    for (const line of [
      'node worker.cjs',
      `${REWORKER} -- node worker.cjs`,
      `${REWORKER} -- sh -c 'node worker.cjs; :'`,
    ]) {
      const { output, endOther } = supervise(name, rig, line, env);
      jobs.transcript = output;
      const job = await jobs.next();
      await endOther();
      stories.push(await job.finish());
      await until('all to end', () => processesIn(rig.dir).length === 0, output);
    }
    expect(stories).toEqual(Array(3).fill(['started', 'SIGTERM', 'done']));
  },
);

test('under concurrently -k, Django\'s db_worker, which takes a second signal for "stop now", finishes its job', async (context) => {
  needsNewer(context);
  needsQueues(context);
  const { rig, queue, env } = await setUpJobs('queues');
  rig.sh(`REDIS_URL=${env.REDIS_URL} ${bin('python')} manage.py migrate`);
  await sender({ rig, env }, 'on_django_tasks')(1, true);
  const worker = `${bin('python')} manage.py db_worker --no-reload --no-startup-delay`;
  const { output, endOther } = supervise('concurrently -k', rig, `${REWORKER} -- ${worker}`, env);
  await queue.reach('started', 1);
  await endOther();
  await until(
    'the wait for the job',
    () => /waiting for pid|db_worker.* exited with/.test(output()),
    output,
  );
  await queue.release();
  await until('all to end', () => processesIn(rig.dir).length === 0, output);
  expect(await queue.list('done')).toEqual(['1:v1']);
});

const BEHIND_SHELL = { command: ['sh', '-c', `${WORKER_LINE}; true`] };
const witnessOf = (pid) => until('the witness', () => childrenOf(childLike(pid, /ulimit/))[0]);

test('a signal to reworker and its children alone still reaches a worker further down', async () => {
  const { reworker, first } = await new Rig().launch([], BEHIND_SHELL);
  await outgrowListing();
  for (const pid of [...childrenOf(reworker.pid), reworker.pid]) process.kill(pid, 'SIGTERM');
  await reworker.ended();
  expect([first.signals(), reworker.seen('killing')]).toEqual([['SIGTERM'], []]);
});

test('a witness that somebody has killed is replaced, and keeps no later signal from the worker', async () => {
  const { reworker, first } = await new Rig().launch(['-t', 'never']);
  const witness = await witnessOf(reworker.pid);
  process.kill(witness, 'SIGTERM');
  await nothingHappens(2200);
  expect(await witnessOf(reworker.pid)).not.toBe(witness);
  expect([await reworker.stop(), first.signals()]).toEqual([0, ['SIGTERM']]);
});

test('a worker that a signal to all the others has missed gets it at the deadline, and time to use it', async () => {
  const { reworker, first } = await new Rig().launch(['-t', '300ms']);
  await witnessOf(reworker.pid);
  await outgrowListing();
  for (const pid of [...descendantsOf(reworker.pid), reworker.pid])
    if (pid !== first.pid) process.kill(pid, 'SIGTERM');
  expect([await reworker.ended(), first.signals(), reworker.seen('killing')]).toEqual([
    0,
    ['SIGTERM'],
    [],
  ]);
});

test('a worker that has no parent in the tree has been missed, and gets its signal at once', async () => {
  const rig = new Rig();
  const options = { command: ['sh', '-c', `${WORKER_LINE} &`], env: withoutKoffi(rig) };
  const { reworker, first } = await rig.launch(['-t', 'never'], options);
  await witnessOf(reworker.pid);
  await outgrowListing();
  for (const pid of [...descendantsOf(reworker.pid), reworker.pid]) process.kill(pid, 'SIGTERM');
  expect(await first.signalled()).toBe('SIGTERM');
});

test('a Ctrl-C that a supervisor passes on late, to the whole tree, is not a second Ctrl-C', async () => {
  const { reworker, first } = await new Rig().launch(['-t', 'never']);
  await first.hold();
  const witness = await witnessOf(reworker.pid);
  reworker.child.kill('SIGINT');
  await first.signalled();
  await nothingHappens(400);
  for (const pid of [witness, reworker.pid]) process.kill(pid, 'SIGINT');
  await nothingHappens();
  expect(reworker.seen('killing')).toEqual([]);
  expect(await reworker.stop('SIGINT')).toBe(137);
});

const IN_BACKGROUND = `${REWORKER} -- ${WORKER_LINE} & sleep 1.5`;

async function underNpm(script) {
  const rig = new Rig({
    'app.py': '',
    'up.sh': IN_BACKGROUND,
    'package.json': { scripts: { dev: script } },
  });
  const env = cleanEnv({ PUPPET_SOCKET: rig.socket });
  const npm = spawn('npm', ['run', 'dev'], { cwd: rig.dir, env, stdio: 'ignore' });
  const worker = await rig.puppets.next();
  const pid = await worker.run('process.ppid');
  onTestFinished(() => void (isAlive(pid) && process.kill(pid)));
  return { npm, worker, pid };
}

test('SIGTERM to the pid of npm run alone stops reworker in good order', async () => {
  const { npm, worker, pid } = await underNpm(`${REWORKER} -- ${WORKER_LINE}; true`);
  npm.kill();
  await until('reworker to end', () => !isAlive(pid));
  expect(worker.signals()).toEqual(['SIGTERM']);
});

test.each([
  ['itself', IN_BACKGROUND],
  ['through another', '. ./up.sh'],
])(
  'a script that %s leaves reworker in the background does not stop it by ending',
  async (_, script) => {
    const { npm, worker } = await underNpm(script);
    if (npm.exitCode === null) await once(npm, 'exit');
    await nothingHappens(1500);
    expect(worker.signals()).toEqual([]);
  },
);
