// Queues that a script of the project's own runs, and that reworker knows by the script's dependencies.
import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { acceptsConnections } from '../../src/util/net.ts';
import { currentModules } from '../support/bed/current.ts';
import { needsBed } from '../support/bed/install.ts';
import { until } from '../support/inbox.ts';
import { needs, PYTHON } from '../support/needs.ts';
import { NEWER, NEWER_PATH, needsNewer } from '../support/newer.ts';
import { freePort } from '../support/ports.ts';
import { startPostgres } from '../support/postgres.ts';
import { Rig, WORKER } from '../support/rig.ts';

const BROKERS = {
  async graphile(context) {
    needs(context, 'postgresql');
    const postgres = await startPostgres();
    onTestFinished(postgres.close);
    return { DATABASE_URL: postgres.url };
  },
  liteque: async () => ({}),
  async temporal(_context, rig) {
    const port = await freePort();
    const line = `server start-dev --headless --ip 127.0.0.1 --port ${port} --dynamic-config-value frontend.enableServerVersionCheck=false`;
    const server = spawn(`${NEWER}/temporal`, line.split(' '), { env: { HOME: rig.scratch } });
    onTestFinished(() => void server.kill('SIGKILL'));
    let output = '';
    server.stdout.on('data', (chunk) => {
      output += chunk;
    });
    server.stderr.resume();
    await until(
      'Temporal',
      () => output.includes(`:${port}`) && acceptsConnections({ host: '127.0.0.1', port }),
    );
    return { TEMPORAL_ADDRESS: `127.0.0.1:${port}` };
  },
};

async function launch(context, name, library, edit = (_rig) => {}) {
  needsBed(context);
  needsNewer(context);
  const rig = new Rig({
    'app.js': '',
    'package.json': { dependencies: { [library]: '*' } },
  }).copyFixture('node-queues');
  symlinkSync(currentModules, rig.path('node_modules'));
  edit(rig);
  const env = { PATH: NEWER_PATH, ...(await BROKERS[name](context, rig)) };
  const reworker = rig.start(['node', `on-${name}.mjs`], { env });
  await Promise.all([
    reworker.next('watching'),
    until(
      'the job',
      () => existsSync(rig.path('../started')),
      () => reworker.transcript(),
    ),
  ]);
  rig.save('app.js', '1');
  return { rig, reworker };
}

test.for([
  ['graphile', 'graphile-worker'],
  ['liteque', 'liteque'],
  ['temporal', '@temporalio/worker'],
])('%s has 60 s, and finishes its job with no warning', async ([name, library], context) => {
  const { rig, reworker } = await launch(context, name, library);
  const { killInMs } = await reworker.next('waiting');
  rig.write('../release', '');
  await reworker.next('stopped');
  expect([killInMs > 50_000, existsSync(rig.path('../done')), reworker.seen('warning')]).toEqual([
    true,
    true,
    [],
  ]);
});

test('liteque with no handler is told of the one that the test above runs', async (context) => {
  const handler = "process.on('SIGTERM', () => runner.stop())";
  const { reworker } = await launch(context, 'liteque', 'liteque', (rig) =>
    rig.edit('on-liteque.mjs', handler, ''),
  );
  expect((await reworker.next('warning')).message).toContain(handler);
});

test('BullMQ counts when only a linked package depends on it', async () => {
  const rig = new Rig({
    'package.json': { dependencies: { jobs: 'workspace:*' } },
    '../jobs/package.json': { dependencies: { bullmq: '6' } },
  });
  mkdirSync(rig.path('node_modules'));
  symlinkSync(rig.path('../jobs'), rig.path('node_modules/jobs'));
  const { reworker, first } = await rig.launch([], { command: WORKER });
  await first.hold();
  reworker.child.kill();
  expect((await reworker.next('waiting')).killInMs).toBeGreaterThan(50_000);
});

test("a queue counts when only the script's inline dependencies name it", async () => {
  const script = `# /// script
# dependencies = ["rq>=2"]
# ///
import signal, time
signal.signal(signal.SIGTERM, lambda *_: None)
print("up", flush=True)
time.sleep(60)`;
  const rig = new Rig({ 'w.py': script });
  expect(rig.cli(['explain', '--', 'uv', 'run', 'w.py']).stdout).toMatch(/rq.*60s/);
  const reworker = rig.start([PYTHON, 'w.py']);
  await reworker.printed(/^up$/m);
  reworker.child.kill();
  expect((await reworker.next('waiting')).killInMs).toBeGreaterThan(50_000);
});
