import { spawn } from 'node:child_process';
import { appendFileSync, mkdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { boundByModes, needs, needsToWork } from '../support/needs.ts';
import { Rig, WORKER } from '../support/rig.ts';

const many = (count, content) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`pkg${index % 10}/m${index}.py`, content]));

/** Waits for the worker that has `source`, and shows that it took one restart. */
async function restartsOnce(rig, reworker, source, total = 1) {
  await rig.puppets.starts.take(`a worker with ${source}`, (puppet) => puppet.source?.trim() === source);
  await nothingHappens();
  expect(reworker.seen('restarting')).toHaveLength(total);
}

test.for([
  ['a rename over the source', [], 'printf NEW > tmp; mv tmp app.py'],
  ['delete, then create', [], 'rm app.py; printf NEW > app.py'],
  ['vim', ['vim'], "vim -u NONE -N -c 'set backup' -es -c '%s/.*/NEW/' -c wq app.py"],
  ['sed -i', [], "sed -i 's/.*/NEW/' app.py"],
  ['rsync', ['rsync'], 'printf NEW > ../source; rsync -I ../source app.py'],
])('three saves by %s restart three times', async ([, packages, line], context) => {
  needs(context, ...packages);
  const rig = new Rig();
  const { reworker } = await rig.launch();
  for (const save of [1, 2, 3]) {
    rig.sh(line.replace('NEW', `v${save}`));
    await restartsOnce(rig, reworker, `v${save}`, save);
  }
});

test('git checkout restarts once, and a stale lock blocks nothing', async (context) => {
  needs(context, 'git');
  const rig = new Rig({ 'app.py': 'v0', ...many(300, 'old') });
  const commit = 'git add -A; git -c user.name=t -c user.email=t@example.com commit -qm x';
  rig.sh(
    `git init -qb old; ${commit}; git checkout -qb new; sed -i s/old/new/ */*.py; rm -r pkg3; echo v1 > app.py; ${commit}; git checkout -q old`,
  );
  const { reworker } = await rig.launch();
  rig.sh('git checkout -q new');
  await restartsOnce(rig, reworker, 'v1');
  expect(reworker.seen('restarting')[0].changes).toHaveLength(301);
  rig.sh('touch .git/index.lock');
  rig.save('app.py', 'v2');
  await restartsOnce(rig, reworker, 'v2', 2);
});

test('100 files rewritten in a row restart once', async () => {
  const rig = new Rig({ 'app.py': 'v0', ...many(100, 'old') });
  const { reworker } = await rig.launch();
  for (const [path, content] of Object.entries(many(100, 'new'))) rig.write(path, content);
  await restartsOnce(rig, reworker, rig.change());
});

test.each([2, 17])('one file that changes every %i ms does not starve the restart', async (ms) => {
  const rig = new Rig();
  await rig.launch();
  const churn = setInterval(() => appendFileSync(rig.path('app.py'), '.'), ms);
  await rig.puppets.next().finally(() => clearInterval(churn));
  const last = rig.read('app.py');
  await until('the last version', () => rig.puppets.starts.all.at(-1).source === last);
});

test('a file written in two pieces: the worker has the whole', async () => {
  const rig = new Rig();
  await rig.launch();
  rig.write('app.py', 'first ');
  await sleep(4);
  appendFileSync(rig.path('app.py'), 'second');
  await until('the whole file', () => rig.puppets.starts.all.at(-1).source === 'first second');
});

test('an edit right after launch is seen', async () => {
  const rig = new Rig({ 'app.py': 'v0', ...many(2000, '') });
  const reworker = rig.start(['--', ...WORKER]);
  await reworker.next('started');
  await sleep(15);
  rig.change();
  expect((await reworker.next('restarting')).changes).toEqual([{ path: 'app.py', kind: 'changed' }]);
});

test('a worker that reads and touches its sources, and writes logs, is not restarted', async () => {
  const rig = new Rig();
  const { reworker, first } = await rig.launch();
  await first.run(
    'puppet.fs.readFileSync("app.py"), puppet.fs.utimesSync("app.py", 1, 1), puppet.fs.writeFileSync("a.log", "x")',
  );
  await nothingHappens();
  expect(reworker.seen('restarting')).toEqual([]);
});

test('20,000 ignored folders cost no watches', async () => {
  const rig = new Rig({ 'app.py': 'v0', '.gitignore': 'uploads' });
  for (let index = 0; index < 20_000; index++)
    mkdirSync(rig.path(`${index % 2 ? 'uploads' : 'node_modules'}/${index}`), { recursive: true });
  const { reworker } = await rig.launch();
  expect(reworker.seen('watching')[0]).toMatchObject({ folders: 1 });
  // The folders on the way to the puppet's script have one each.
  expect(Number(rig.sh(`cat /proc/${reworker.pid}/fdinfo/* 2>/dev/null | grep -c '^inotify'`))).toBeLessThan(15);
});

test.for([
  ['at once', 'date +%N > state.json; exec sleep 100', 'state.json'],
  ['after a while', 'sleep 0.3; date +%N >> stamp.py; exec sleep 100', 'stamp.py'],
  ['under a new name', 'sleep 0.1; echo 1 > out/run-$$.json; exec sleep 100', 'out/run-*.json'],
  ['and exits', 'sleep 0.1; date +%N > state.json', 'state.json'],
])('a worker that writes a watched file %s: the loop is stopped, naming the file', async ([, script, name]) => {
  const rig = new Rig({ 'app.py': 'v0', 'out/x.json': '', 'stamp.py': '', 'state.json': '' });
  const reworker = rig.start(['--', 'sh', '-c', script]);
  const { message } = await reworker.next('warning', ({ code }) => code === 'restart-loop');
  expect(message).toContain(`--ignore "${name}"`);
  await nothingHappens(1000);
  const { length } = reworker.seen('restarting');
  await nothingHappens();
  rig.change();
  await reworker.next('restarting', ({ changes }) => changes[0].path === 'app.py');
  expect(reworker.seen('restarting')).toHaveLength(length + 1);
});

test.each([
  ['as soon as the worker is up', 0],
  ['like clockwork', 150],
])('someone who saves %s is not taken for a loop', async (_name, pause) => {
  const rig = new Rig();
  const { reworker } = await rig.launch();
  for (let save = 0; save < 15; save++) {
    await sleep(pause);
    const source = rig.change();
    await rig.puppets.starts.take(`a worker with ${source}`, (puppet) => puppet.source === source);
  }
  expect(reworker.seen('warning')).toEqual([]);
});

test.each([
  ['never stops', 3],
  ['has gaps, and happens to write just after each start,', 100],
])('a generator that %s is not taken for the worker', async (_name, gapMs) => {
  const rig = new Rig();
  const generate = () => rig.save('app.py', String(Math.random()));
  const generator = setInterval(generate, gapMs);
  const reworker = rig.start(['--', 'sh', '-c', 'echo x > own.log; exec sleep 100']);
  try {
    for (let start = 0; start < 8; start++) {
      await reworker.next('started');
      generate();
      generator.refresh();
    }
  } finally {
    clearInterval(generator);
  }
  expect(reworker.seen('warning')).toEqual([]);
});

test('a mount that delivers no events is polled, and it says so', async (context) => {
  needs(context, 'bindfs');
  const rig = new Rig({ '../source/app.py': 'v0', '../local/a.py': '' });
  needsToWork(
    context,
    'FUSE mounts',
    'sh',
    '-c',
    'bindfs "$0/source" "$0/project" && fusermount -u "$0/project"',
    rig.scratch,
  );
  const mount = spawn('bindfs', ['-f', rig.path('../source'), rig.dir], { stdio: 'ignore' });
  onTestFinished(() => new Promise((resolve) => mount.once('exit', resolve).kill()));
  await until('the mount', () => rig.sh('ls').includes('app.py'));
  const { reworker } = await rig.launch(['-w', '.', '-w', '../local']);
  expect(reworker.seen('polling')).toMatchObject([{ path: '.', reason: expect.stringMatching(/fuse.* mount/) }]);
  expect(reworker.seen('watching')[0].sources.sort()).toEqual(['chokidar', 'polling']);
  rig.save('../source/app.py', 'v1');
  expect((await rig.puppets.next()).source).toBe('v1');
  await reworker.stop();
});

test.for([30, 400])(
  'at the watch limit, a tree of %i folders is polled, and the sysctl is named',
  async (folders, context) => {
    const via = ['unshare', '-Ur', 'sh', '-c', 'echo 15 > /proc/sys/user/max_inotify_watches && exec "$@"', 'sh'];
    needsToWork(context, 'user namespaces', ...via, 'true');
    const rig = new Rig(Object.fromEntries(Array.from({ length: folders }, (_, index) => [`d${index}/a.py`, ''])));
    const { reworker } = await rig.launch([], { via });
    expect(reworker.seen('polling')).toMatchObject([
      { reason: expect.stringContaining('fs.inotify.max_user_watches') },
    ]);
    for (const path of ['d0/a.py', 'd9/a.py']) {
      rig.save(path, '1');
      await reworker.next('restarting', ({ changes }) => changes[0].path === path);
      await rig.puppets.next();
    }
  },
);

test('an unreadable folder is skipped with one warning', async (context) => {
  const via = boundByModes(context);
  const rig = new Rig({ 'app.py': 'v0', 'secret/a.py': '' });
  rig.sh('chmod 0 secret');
  onTestFinished(() => void rig.sh('chmod 700 secret'));
  const { reworker } = await rig.launch([], { via });
  rig.sh('touch secret');
  await restartsOnce(rig, reworker, rig.change());
  expect(reworker.seen('warning')).toMatchObject([{ message: 'skipping secret: permission denied' }]);
});

test.each([
  [[], 'polling'],
  [['--no-poll'], 'fs.watch'],
])('CHOKIDAR_USEPOLLING with %j gives %s', async (flags, source) => {
  const rig = new Rig();
  const { reworker } = await rig.launch(flags, { env: { CHOKIDAR_USEPOLLING: 'true' } });
  expect(reworker.seen('watching')[0].sources).toEqual([source]);
  await restartsOnce(rig, reworker, rig.change());
});

test.each([
  [['--watch', 'scr'], /--watch scr does not exist; it is watched once it appears/],
  [['--ext', 'rb'], /nothing to watch in the working folder: no file has the extension rb/],
  [['--watch', 'lib/**/*.rb', '--watch', '*.go'], /nothing to watch in --watch \*\.go: the glob matches no file/],
  [['--ignore', '*.py'], /--ignore covers them all/],
])('watching nothing with %j is a warning with the likely cause', async (flags, message) => {
  const reworker = new Rig().start([...flags, '--', 'sleep', '100']);
  await reworker.next('watching');
  expect(reworker.stderr).toMatch(message);
});

test('explain gives the verdict and the rule, or with no path what is watched', () => {
  const rig = new Rig({
    '.gitignore': '\ndist\n',
    'dist/w.js': '',
    'a.log': '',
    'src/a.py': '',
    'src/x/b.py': '',
    'lib/c.py': '',
  });
  expect(rig.cli(['explain', '-i', 'lib', 'src/a.py', 'dist/w.js', 'a.log', 'lib', 'new.py']).stdout).toBe(
    `src/a.py: restarts · in the working folder
dist/w.js: does not restart · ignored by .gitignore:2 (dist)
a.log: does not restart · its extension is not watched (see --ext)
lib: does not restart · ignored by --ignore lib
new.py: restarts · in the working folder · does not exist yet
`,
  );
  expect(rig.cli(['explain', 'dist/w.js', '--', 'node', 'dist/w.js']).stdout).toBe(
    'dist/w.js: restarts · in the folder of the script in the command\n',
  );
  expect(rig.cli(['explain']).stdout).toBe(
    'roots: . · 3 files in 4 folders\nsource: chokidar\nlargest folders:\n  src · 2 files in 2 folders\n  lib · 1 file in 1 folder\n',
  );
});
