import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { bin } from '../test/support/bed/python.ts';
import { until } from '../test/support/inbox.ts';
import { cleanEnv, Project, ROOT } from '../test/support/project.ts';
import { startQueue } from '../test/support/queue.ts';
import { Reworker } from '../test/support/reworker.ts';
import { statusWait } from './session.ts';
import { randomFrom } from './soak-checks.ts';

const BULLMQ_SOURCE = `const { Worker } = require('bullmq');
const { Redis } = require('ioredis');
const version = require('./rules.js');
const connection = new Redis(process.env.REDIS_URL, { maxRetriesPerRequest: null });
const worker = new Worker('jobs', ({ data }) => connection.rpush('done', data.number + ':' + version), { connection });
process.once('SIGTERM', () => worker.close().then(() => process.exit(0)));
worker.waitUntilReady().then(() => console.log('up'));`;

interface Sender {
  /** With `hold`, the job stays in flight until it is released. */
  send(number: number, hold: boolean): unknown;
  close(): unknown;
}

interface Subject {
  command: string[];
  ready: string;
  rules: { path: string; source(version: string): string };
  /** Whether `status --wait` returns while an old run still has a job, under `--overlap`. */
  isKnown: boolean;
  connect(project: Project, env: Record<string, string>, redis: Redis): Sender;
}

function pythonSubject(module: string, words: string, ready: string): Subject {
  return {
    command: [bin('python'), '-m', ...words.split(' ')],
    ready,
    rules: { path: 'rules.py', source: (version) => `def version():\n    return "${version}"\n` },
    isKnown: true,
    connect(project, env) {
      const child = spawn(bin('python'), ['send.py', module], {
        cwd: project.dir,
        env: cleanEnv(env),
        stdio: ['pipe', 'ignore', 'inherit'],
      });
      return {
        send: (...job) => child.stdin.write(`${JSON.stringify(job)}\n`),
        close: () => child.kill('SIGKILL'),
      };
    },
  };
}

const celery = (pool: string): Subject =>
  pythonSubject(
    'on_celery',
    `celery -A on_celery worker -l info --without-mingle --without-gossip -c 2 -P ${pool}`,
    ' ready\\.',
  );

export const SUBJECTS = {
  'Celery prefork': celery('prefork'),
  'Celery threads': celery('threads'),
  'Celery solo': celery('solo'),
  Dramatiq: pythonSubject(
    'on_dramatiq',
    'dramatiq on_dramatiq -p 1 -t 2',
    'Worker process is ready',
  ),
  BullMQ: {
    command: [process.execPath, 'w.js'],
    ready: '^up',
    rules: { path: 'rules.js', source: (version) => `module.exports = '${version}';` },
    isKnown: false,
    connect(_project, _env, connection) {
      const jobs = new Queue('jobs', { connection });
      return { send: (number) => jobs.add('job', { number }), close: () => jobs.close() };
    },
  },
} satisfies Record<string, Subject>;

/** All versions have the same size, so that only the content tells them apart. */
const nameOf = (version: number): string => String(version).padStart(6, '0');

/** Saves, runs `reworker status --wait`, and sends a job at once, which has to meet the save. Half of the rounds have `--ready`. */
export async function soakWait(
  seed: number,
  rounds: number,
  subject: Subject,
  flags: string[],
): Promise<object> {
  const halves = [
    await soakSession(seed, Math.ceil(rounds / 2), subject, flags),
    await soakSession(seed + 1, Math.floor(rounds / 2), subject, [
      ...flags,
      '--ready',
      subject.ready,
    ]),
  ];
  const sum = (key: keyof Counts): number => halves.reduce((total, half) => total + half[key], 0);
  return {
    rounds,
    starts: sum('starts'),
    besideLongJob: sum('besideLongJob'),
    runTwice: sum('runTwice'),
  };
}

type Counts = Record<'starts' | 'besideLongJob' | 'runTwice', number>;

async function soakSession(
  seed: number,
  rounds: number,
  subject: Subject,
  flags: string[],
): Promise<Counts> {
  const random = randomFrom(seed);
  const { rules } = subject;
  const project = new Project({ 'w.js': BULLMQ_SOURCE }).copyFixture('queues');
  project.write(rules.path, rules.source(nameOf(0)));
  symlinkSync(join(ROOT, 'node_modules'), project.path('../node_modules'));
  const queue = await startQueue();
  const sender = subject.connect(project, queue.env, queue.redis);
  const reworker = new Reworker([...flags, '--', ...subject.command], {
    cwd: project.dir,
    env: queue.env,
  });
  const wait = (): Promise<unknown> => statusWait(project.dir, '120s');
  const entryOf = (list: string, number: number): Promise<string> =>
    until(
      `job ${number} in "${list}"`,
      async () =>
        (await queue.redis.lrange(list, -5, -1)).find(
          (entry) => Number.parseInt(entry, 10) === number,
        ),
      () => reworker.transcript(),
    );
  let [version, jobs, besideLongJob] = [0, 0, 0];
  try {
    await reworker.next('watching');
    await wait();
    for (let round = 1; round <= rounds; round++) {
      // A long job keeps the old run alive, so that only the time in the table of queues protects the next job.
      const longJob =
        subject.isKnown && flags.includes('--overlap') && random() < 0.3 ? ++jobs : undefined;
      if (longJob) await Promise.all([sender.send(longJob, true), entryOf('started', longJob)]);
      // Now and then an earlier save is still being acted on.
      for (let saves = random() < 0.3 ? 2 : 1; saves > 0; saves--) {
        project[random() < 0.5 ? 'save' : 'write'](rules.path, rules.source(nameOf(++version)));
        if (saves > 1) await sleep(random() * 300);
      }
      await wait();
      await sender.send(++jobs, false);
      // An old Dramatiq may fetch the job, and give it back only when its long job has ended.
      const released = longJob && sleep(1500).then(queue.release);
      assert.equal(
        await entryOf('done', jobs),
        `${jobs}:${nameOf(version)}`,
        `round ${round}\n${reworker.transcript()}`,
      );
      if (longJob) await Promise.all([released, entryOf('done', longJob)]);
      if (longJob) besideLongJob++;
    }
    return {
      starts: reworker.seen('started').length,
      besideLongJob,
      runTwice: (await queue.list('done')).length - jobs,
    };
  } finally {
    await queue.release();
    await reworker.stop();
    await sender.close();
    await queue.close();
    project.remove();
  }
}
