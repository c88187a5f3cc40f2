// The stack of docs/containers.md, which is fixtures/shop.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { basename } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { openCompose } from '../support/compose.ts';
import { until } from '../support/inbox.ts';
import { cleanEnv, Project } from '../support/project.ts';
import { copySources } from '../support/sources.ts';

const RULES = 'orders/pricing/rules.py';
/** The user's own port 8000 may be taken. */
const NO_PORT = 'services:\n  web:\n    ports: !reset []\n';

async function setUp(context) {
  needsBed(context);
  const project = new Project({ '../no-port.yaml': NO_PORT }).copyFixture('shop');
  onTestFinished(() => project.remove());
  const spawnCompose = await openCompose(context, project);
  const run = (file, ...args) =>
    promisify(execFile)(file, args, { cwd: project.dir, env: cleanEnv() });
  await run(bin('pip'), 'wheel', '--no-deps', copySources(project.path('../clone')));
  const uid = process.getuid() || 1000;
  await run('chown', '-R', String(uid), '.');
  project.write('.env', `UID=${uid}\n`);

  const variables = {
    COMPOSE_PROJECT_NAME: basename(project.scratch).toLowerCase(),
    COMPOSE_FILE: 'compose.yaml:../no-port.yaml',
  };
  let transcript = '';
  const start = (...args) => {
    const child = spawnCompose(args, variables);
    const command = { child, output: '', ended: once(child, 'close') };
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        command.output += chunk;
        transcript = (transcript + chunk).slice(-20_000);
      });
    }
    return command;
  };
  const compose = async (...args) => {
    const command = start(...args);
    const [status] = await command.ended;
    expect(status, `compose ${args.join(' ')}\n${command.output}`).toBe(0);
    return command.output.trim();
  };
  onTestFinished(() => start('down', '--timeout', '0', '--rmi', 'local').ended);
  const shows = (command, pattern) =>
    until(
      pattern,
      () => pattern.test(command.output),
      () => transcript,
    );
  return { project, uid, variables, start, compose, shows };
}

test('the stack comes up, reloads and stops', { timeout: 900_000 }, async (context) => {
  const { project, uid, variables, start, compose, shows } = await setUp(context);
  const exec = (...args) => compose('exec', '-T', ...args);
  const redis = (...args) => exec('redis', 'redis-cli', ...args);
  const next = async (list) => (await redis('blpop', list, '60')).split('\n').at(-1);
  const send = (args) =>
    exec('worker', ...'celery -A shop call orders.tasks.process --args'.split(' '), args);
  const waitForSave = (...flags) => exec(...flags, 'worker', 'reworker', 'status', '--wait');

  await compose('up', '--build', '--detach');
  // `up` has returned, so the migration that the others wait for has ended.
  expect(await compose('logs', 'migrate')).toMatch(/Applying django_celery_beat/);
  expect(await exec('worker', 'id', '-u')).toBe(String(uid));
  let logs = start('logs', '--follow');
  await shows(logs, /Starting development server/);
  const fetchPage = "import urllib.request as r; print(r.urlopen('http://localhost:8000').status)";
  await until('the web server', async () => {
    const command = start('exec', '-T', 'web', 'python', '-c', fetchPage);
    await command.ended;
    return command.output.trim() === '200';
  });

  // A save reaches the worker through the bind mount, and the current job ends on the old code.
  await send('[1, true]');
  expect(await next('started')).toBe('1');
  project.edit(RULES, 'v1', 'v2');
  await shows(logs, /worker: Warm shutdown/);
  await redis('rpush', 'release', '1');
  await waitForSave('--user', 'root');
  await send('[2, true]');
  expect([await next('done'), await next('started')]).toEqual(['1:v1', '2']);

  // A stop finishes the current job too.
  const stop = start('stop', 'worker');
  await shows(logs, /(worker: Warm shutdown.*){2}/s);
  await redis('rpush', 'release', '1');
  expect(await next('done')).toBe('2:v2');
  await stop.ended;
  expect(await compose('ps', '--all', '--format', '{{.ExitCode}}', 'worker')).toBe('0');
  logs.child.kill();

  // Without the bind mount, `compose watch` copies the save in.
  variables.COMPOSE_FILE += ':compose.watch.yaml';
  const watch = start('watch', 'worker');
  onTestFinished(() => watch.child.kill('SIGKILL'));
  await until(
    'compose watch',
    () => /Watch enabled/.test(watch.output),
    () => watch.output,
    300_000,
  );
  logs = start('logs', '--follow', 'worker');
  await shows(logs, /watching \d+ files/);
  project.edit(RULES, 'v2', 'v3');
  await shows(logs, /rules.py changed/);
  await waitForSave();
  await send('[3]');
  expect(await next('done')).toBe('3:v3');
  expect(await exec('worker', 'cat', '/proc/mounts')).not.toContain(' /app ');
  logs.child.kill();
});
