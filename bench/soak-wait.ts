import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Queue } from 'bullmq';
import { CLI, cleanEnv, Project, ROOT } from '../test/support/project.ts';
import { startQueue } from '../test/support/queue.ts';
import { Reworker } from '../test/support/reworker.ts';
import { occupyCores, randomFrom } from './soak-checks.ts';

const WORKER_SOURCE = `const { Worker } = require('bullmq');
const { Redis } = require('ioredis');
const version = require('./rules/version.js');
const connection = new Redis(process.env.REDIS_URL, { maxRetriesPerRequest: null });
const worker = new Worker('jobs', () => connection.rpush('done', version), { connection });
process.once('SIGTERM', () => worker.close().then(() => process.exit(0)));
worker.waitUntilReady().then(() => console.log('up'));`;

/** All versions have the same size, so that only the content tells them apart. */
const versionSource = (version: number): string => `module.exports = '${String(version).padStart(6, '0')}';`;

/** Saves, runs `reworker status --wait`, and sends a BullMQ job, while `busy` processes spin. The job has to meet the save. */
export async function soakWait(seed: number, rounds: number, flags: string[], busy: number): Promise<object> {
  const random = randomFrom(seed);
  const project = new Project({ 'w.js': WORKER_SOURCE, 'rules/version.js': versionSource(0) });
  symlinkSync(join(ROOT, 'node_modules'), project.path('../node_modules'));
  const redis = await startQueue(() => reworker.transcript());
  const jobs = new Queue('jobs', { connection: redis.redis });
  const args = [...flags, '--ready', '^up', '--', process.execPath, 'w.js'];
  const reworker: Reworker = new Reworker(args, { cwd: project.dir, env: redis.env });
  const freeCores = occupyCores(busy);
  try {
    await reworker.next('ready');
    for (let round = 1, version = 0; round <= rounds; round++) {
      // Now and then an earlier save is still being acted on.
      for (let saves = random() < 0.3 ? 2 : 1; saves > 0; saves--) {
        project[random() < 0.5 ? 'save' : 'write']('rules/version.js', versionSource(++version));
        if (saves > 1) await sleep(random() * 300);
      }
      await promisify(execFile)(process.execPath, [CLI, 'status', '--wait=60s'], { cwd: project.dir, env: cleanEnv() });
      await jobs.add('job', {});
      const ran = Number((await redis.reach('done', round)).at(-1));
      assert.equal(ran, version, `round ${round} ran old code\n${reworker.transcript()}`);
    }
    return { rounds, starts: reworker.seen('started').length };
  } finally {
    freeCores();
    await reworker.stop();
    await jobs.close();
    await redis.close();
    project.remove();
  }
}
