// Servers, watchers and workers of Ruby, PHP, Go and Java, as they are installed.
import { execFile } from 'node:child_process';
import { cpSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { acceptsConnections } from '../../src/util/net.ts';
import { bed } from '../support/bed/install.ts';
import { until } from '../support/inbox.ts';
import { needs, needsToWork } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { isAlive } from '../support/processes.ts';
import { cleanEnv, ROOT } from '../support/project.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';

/** Starts a Procfile of these entries and a puppet. `save` resolves to the names that a save has restarted. */
async function besidePuppet(rig, entries, options) {
  rig.write('Procfile', [...entries, `worker: exec ${WORKER_LINE}`].join('\n'));
  const reworker = rig.start([], options);
  await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  const save = async (path, from, to) => {
    rig.edit(path, from, to);
    await rig.puppets.next();
    return [...new Set(reworker.seen('restarting').map(({ worker }) => worker))];
  };
  return { reworker, save };
}

test('rails server and puma are kept, and serve the new code by themselves', async (context) => {
  needs(context, 'ruby-railties', 'puma');
  const rig = new Rig({}).copyFixture('rails');
  const ports = [await freePort(), await freePort()];
  const entries = [
    `web: bin/rails server -b 127.0.0.1 -p ${ports[0]}`,
    `api: puma -b tcp://127.0.0.1:${ports[1]}`,
  ];
  const { reworker, save } = await besidePuppet(rig, entries);
  const answerOf = (port) =>
    fetch(`http://127.0.0.1:${port}/`).then((answer) => answer.text(), String);
  const serve = (text) =>
    until(
      text,
      async () => (await Promise.all(ports.map(answerOf))).every((each) => each === text),
      () => reworker.transcript(),
    );
  await serve('v1');
  expect(await save('app/controllers/prices_controller.rb', 'v1', 'v2')).toEqual(['worker']);
  await serve('v2');
});

test("ZooKeeper is kept, by its script's path", async (context) => {
  needs(context, 'zookeeper');
  const port = await freePort();
  const settings = `tickTime=2000\ndataDir=../data\nclientPort=${port}\nclientPortAddress=127.0.0.1\nadmin.enableServer=false\n`;
  const rig = new Rig({ 'app.py': 'v0', '../zoo.cfg': settings });
  const entry = `zk: JMXDISABLE=true /usr/share/zookeeper/bin/zkServer.sh start-foreground ${rig.path('../zoo.cfg')}`;
  const { reworker, save } = await besidePuppet(rig, [entry]);
  await until(
    'ZooKeeper',
    () => acceptsConnections({ host: '127.0.0.1', port }),
    () => reworker.transcript(),
  );
  expect([await save('app.py', 'v0', 'v1'), reworker.seen('exited')]).toEqual([['worker'], []]);
});

test('air is kept, and builds the new code by itself', async (context) => {
  const air = bed('extras/node_modules/.go/air');
  needsToWork(context, 'air, which test/bed/extras/install.sh builds with a current Go', air, '-v');
  const main =
    'package main\n\nimport "time"\n\nfunc main() {\n\tprintln("runs v1")\n\ttime.Sleep(time.Hour)\n}\n';
  const rig = new Rig({
    'go.mod': 'module web\n\ngo 1.19\n',
    'main.go': main,
    '.gitignore': 'tmp\n',
  });
  const { reworker, save } = await besidePuppet(rig, [`web: ${air}`], {
    env: { GOTOOLCHAIN: 'local' },
  });
  await reworker.printed(/runs v1/);
  expect(await save('main.go', 'v1', 'v2')).toEqual(['worker']);
  await reworker.printed(/runs v2/);
});

test('a known watcher in reworker.json gets a stdin that stays open', async () => {
  const js = { command: `${ROOT}node_modules/.bin/esbuild ui.ts --outdir=../out --watch` };
  const rig = new Rig({
    'ui.ts': '1',
    'reworker.json': { workers: { js, other: { command: WORKER } }, keep: ['js'] },
  });
  const reworker = rig.start([]);
  await Promise.all([
    reworker.printed(/watching for changes|stdin was closed/),
    rig.puppets.next(),
  ]);
  rig.save('ui.ts', '2');
  await reworker.printed(/build started|stdin was closed/);
  expect([reworker.stderr.includes('stdin was closed'), reworker.seen('exited')]).toEqual([
    false,
    [],
  ]);
});

test.for(['folder', 'folder with spaces'])(
  'a Ruby worker under --ready is ready, from a %s',
  async (folder, context) => {
    needs(context, 'ruby');
    const rig = new Rig({ 'w.rb': 'puts "all set"\nsleep' });
    for (const part of ['bin', 'dist', 'package.json'])
      cpSync(`${ROOT}${part}`, rig.path(`../${folder}/${part}`), { recursive: true });
    const reworker = rig.start(['--ready', 'all set', 'ruby', 'w.rb'], {
      cli: rig.path(`../${folder}/bin/reworker.js`),
    });
    expect((await reworker.next('ready')).by).toBe('output');
  },
);

test('Spring gets one line, and with what that names the old worker ends', async (context) => {
  needs(context, 'ruby-railties', 'ruby-spring');
  const job = 'File.write("../pid", Process.pid.to_s)\nsleep 0.1 while File.exist?("job.rb")';
  const rig = new Rig({
    'job.rb': job,
    Gemfile: 'gem "railties"\ngem "actionpack"\ngem "spring"\n',
  }).copyFixture('rails');
  const env = { SPRING_TMP_PATH: rig.path('../spring'), HOME: rig.scratch };
  const run = (line) =>
    promisify(execFile)('sh', ['-ec', line], { cwd: rig.dir, env: cleanEnv(env) });
  await run('bundle install --local && spring binstub rails');
  const command = ['bin/rails', 'runner', 'job.rb'];
  expect(rig.cli(['explain', '--', ...command], { env }).stdout).toMatch(/Set DISABLE_SPRING=1/);
  const unaware = rig.start(command, { env });
  await unaware.next('started');
  await unaware.stop();
  expect(unaware.seen('warning')).toMatchObject([{ code: 'spring' }]);

  await run('rm -f ../pid; bin/rails runner 1 >/dev/null 2>&1 </dev/null');
  onTestFinished(() => run('spring stop'));
  const aware = rig.start(command, { env: { ...env, DISABLE_SPRING: '1' } });
  await until(
    'the job',
    () => rig.sh('cat ../pid 2>/dev/null || true'),
    () => aware.transcript(),
  );
  await aware.stop();
  expect([isAlive(Number(rig.read('../pid'))), aware.seen('warning')]).toEqual([false, []]);
});

test("Symfony's Messenger ends by design, and the line names --on-exit restart; a plain script's does not", async (context) => {
  needs(context, 'php-symfony-messenger');
  const rig = new Rig({}).copyFixture('messenger');
  const messenger = rig.start([
    'php',
    'bin/console',
    'messenger:consume',
    'async',
    '--time-limit=1',
  ]);
  expect(await messenger.next('exited')).toMatchObject({
    status: 0,
    message: expect.stringContaining('--on-exit restart'),
  });
  await messenger.stop();
  expect((await rig.start(['php', 'bin/console', 'list']).next('exited')).message).not.toContain(
    '--on-exit',
  );
});

test.for([undefined, 'SIGINT', 'SIGTERM'])(
  "a process with Resque's title gets SIGQUIT, also when reworker gets %s",
  async (signal, context) => {
    needs(context, 'ruby');
    const worker =
      '$0 = "resque-3.0.0: Waiting for mail"\n%w[INT TERM QUIT].each { |name| trap(name) { puts "got #{name}"; exit } }\nputs "up"\n$stdout.flush\nsleep';
    const rig = new Rig({ 'app.py': '', 'w.rb': worker });
    const reworker = rig.start(['ruby', 'w.rb']);
    await Promise.all([reworker.printed(/^up$/m), reworker.next('watching')]);
    if (signal) reworker.child.kill(signal);
    else rig.change();
    expect((await reworker.printed(/got (\w+)/))[1]).toBe('QUIT');
  },
);
