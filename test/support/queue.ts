import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { acceptsConnections } from '../../src/util/net.ts';
import { needsBed } from './bed/install.ts';
import { bin } from './bed/python.ts';
import { until } from './inbox.ts';
import { needs } from './needs.ts';
import { freePort } from './ports.ts';

export const CELERY = [bin('python'), '-m', 'celery', '-A', 'shop'];
export const CELERY_WORKER = [
  ...CELERY,
  'worker',
  '-l',
  'info',
  '--without-mingle',
  '--without-gossip',
];

export function needsQueues(context, ...packages) {
  needsBed(context);
  needs(context, 'redis-server', ...packages);
}

/** A Redis of its own, and the lists in which the fixtures' jobs note their start and end. */
export async function startQueue(transcript = () => '') {
  const port = await freePort();
  const server = spawn('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', ''], {
    stdio: 'ignore',
  });
  await until('Redis', () => acceptsConnections({ host: '127.0.0.1', port }));
  const redis = new Redis(port, '127.0.0.1', { maxRetriesPerRequest: null });
  const list = (name) => redis.lrange(name, 0, -1);
  const reach = (name, length) =>
    until(
      `${length} entries in "${name}"`,
      async () => (await redis.llen(name)) >= length && list(name),
      transcript,
    );
  return {
    redis,
    list,
    reach,
    env: {
      REDIS_URL: `redis://127.0.0.1:${port}/0`,
      RQ_REDIS_URL: `redis://127.0.0.1:${port}/0`,
      C_FORCE_ROOT: '1',
      PATH: `${bin('')}:${process.env.PATH}`,
    },
    release: () => redis.rpush('release', 1),
    sendTask: (args, task = 'orders.tasks.process') => {
      const queue = task.split('.')[0];
      return redis.lpush(queue, celeryMessage(task, args, queue));
    },
    async close() {
      redis.disconnect();
      server.kill('SIGKILL');
      await once(server, 'exit');
    },
  };
}

/** Celery's message protocol 2, as kombu stores it in Redis. */
function celeryMessage(task, args, queue) {
  const id = randomUUID();
  return JSON.stringify({
    body: Buffer.from(JSON.stringify([args, {}, {}])).toString('base64'),
    'content-encoding': 'utf-8',
    'content-type': 'application/json',
    headers: { lang: 'py', task, id, root_id: id },
    properties: {
      correlation_id: id,
      delivery_mode: 2,
      delivery_info: { exchange: '', routing_key: queue },
      priority: 0,
      body_encoding: 'base64',
      delivery_tag: randomUUID(),
    },
  });
}
