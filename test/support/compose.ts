// Runs `docker compose` under Docker if a daemon answers, and else under a podman of the test's own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { works } from '../bed/system.js';
import { bed } from './bed/install.ts';
import { until } from './inbox.ts';
import { needs, needsToWork, unmet } from './needs.ts';
import { cleanEnv, ROOT } from './project.ts';

const DEBIAN = bed('extras/node_modules/.debian.tar');
const COMPOSE = bed('extras/node_modules/.compose/bin/docker-compose');
const NAMESPACES = ['--mount', '--net', '--pid', '--fork', '--mount-proc', '--kill-child'];

/** Returns a function that spawns compose with the given arguments, in the project's folder. */
export async function openCompose(context, project) {
  const hasDocker = works('docker', 'info') && works('docker', 'compose', 'version');
  const { program, env } = hasDocker
    ? { program: ['docker', 'compose'], env: {} }
    : await startPodman(context, project);
  const [file, ...words] = program;
  return (args, variables = {}) =>
    spawn(file, [...words, ...args], {
      cwd: project.dir,
      env: cleanEnv({ ...env, ...variables }),
      stdio: ['ignore', 'pipe', 'pipe'],
    });
}

async function startPodman(context, project) {
  needsToWork(
    context,
    "podman's namespaces, and has no Docker daemon",
    'unshare',
    ...NAMESPACES,
    'true',
  );
  needs(context, 'podman', 'crun', 'netavark', 'aardvark-dns', 'catatonit', 'iproute2', 'iptables');
  if (!existsSync(DEBIAN) || !existsSync(COMPOSE))
    unmet(context, 'start Docker, or install micromamba and run as root: node test/bed/install.js');

  const folder = join(project.scratch, 'podman');
  mkdirSync(folder);
  const script = join(ROOT, 'test/support/podman.sh');
  const podman = spawn('unshare', [...NAMESPACES, script, folder, DEBIAN], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let complaints = '';
  podman.stderr.on('data', (chunk) => {
    complaints += chunk;
  });
  const ended = once(podman, 'close');
  onTestFinished(async () => {
    // The death of unshare takes every process of the namespace along.
    podman.kill('SIGKILL');
    await ended;
  });
  const socket = join(folder, 'engine.sock');
  await until(
    'podman',
    () => existsSync(socket),
    () => complaints,
  );
  // podman 4.3 has no BuildKit.
  const env = { DOCKER_HOST: `unix://${socket}`, DOCKER_CONFIG: folder, DOCKER_BUILDKIT: '0' };
  return { program: [COMPOSE], env };
}
