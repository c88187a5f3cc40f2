import { spawn } from 'node:child_process';
import { appendFileSync, mkdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { boundByModes, needs, needsToWork } from '../support/needs.ts';
import { AS_MACOS } from '../support/project.ts';
import { Rig, WORKER } from '../support/rig.ts';

/** For inotify and Linux's mounts. */
const onLinux = test.skipIf(AS_MACOS);

const many = (count, content) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`pkg${index % 10}/m${index}.py`, content]),
  );

/** Waits for the worker that has `source`, and shows that it took one restart. */
async function restartsOnce(rig, reworker, source, total = 1) {
  await rig.puppets.starts.take(
    `a worker with ${source}`,
    (puppet) => puppet.source?.trim() === source,
  );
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
  expect((await reworker.next('restarting')).changes).toEqual([
    { path: 'app.py', kind: 'changed' },
  ]);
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

onLinux('20,000 ignored folders cost no watches', async () => {
  const rig = new Rig({ 'app.py': 'v0', '.gitignore': 'uploads' });
  for (let index = 0; index < 20_000; index++)
    mkdirSync(rig.path(`${index % 2 ? 'uploads' : 'node_modules'}/${index}`), { recursive: true });
  const { reworker } = await rig.launch();
  expect(reworker.seen('watching')[0]).toMatchObject({ folders: 1 });
  // The folders on the way to the puppet's script have one each.
  expect(
    Number(rig.sh(`cat /proc/${reworker.pid}/fdinfo/* 2>/dev/null | grep -c '^inotify'`)),
  ).toBeLessThan(15);
});

onLinux(
  'a file that is bind-mounted into the project restarts when it is edited at its source',
  async (context) => {
    const rig = new Rig({ 'app.py': '', '../source.py': 'v0' });
    const via = [
      'unshare',
      '-Urm',
      'sh',
      '-ec',
      `mount --bind ${rig.path('../source.py')} ${rig.path('app.py')}; exec "$@"`,
      'sh',
    ];
    needsToWork(context, 'mount namespaces', ...via, 'true');
    const { reworker } = await rig.launch([], { via });
    await nothingHappens();
    rig.write('../source.py', 'v1');
    await restartsOnce(rig, reworker, 'v1');
  },
);

test.for([
  ['chokidar', 0],
  ['fs.watch', 3100],
])(
  "%s: a worktree and tools' folders restart nothing, and a submodule does",
  async ([source, count], context) => {
    needs(context, 'git');
    const tools = [
      '.github/ci.yml',
      '.claude/settings.json',
      '.devcontainer/devcontainer.json',
      'coverage/index.html',
    ];
    const rig = new Rig({
      ...Object.fromEntries(
        [...tools, 'app.py', 'lib/a.py', '../sub/a.py'].map((path) => [path, 'v0']),
      ),
    });
    const git = 'git -c user.name=t -c user.email=t@example.com -c protocol.file.allow=always';
    const commit = `git init -q; git add -A; ${git} commit -qm x`;
    rig.sh(
      `(cd ../sub; ${commit}); ${commit}; ${git} submodule -q add ../sub worktrees/sub; git worktree add -q old`,
    );
    for (const [path, content] of Object.entries(many(count, ''))) rig.write(path, content);
    const { reworker } = await rig.launch();
    expect(reworker.seen('watching')[0].sources).toEqual([AS_MACOS ? 'chokidar' : source]);
    rig.sh('git worktree add -q worktrees/new');
    await nothingHappens();
    for (const path of [...tools, 'old/app.py', 'old/lib/a.py', 'worktrees/new/lib/a.py'])
      rig.save(path, 'v1');
    await nothingHappens();
    rig.save('worktrees/sub/a.py', 'v1');
    expect((await reworker.next('restarting')).changes).toEqual([
      { path: 'worktrees/sub/a.py', kind: 'changed' },
    ]);
  },
);

test('the removal of a worktree or a virtualenv restarts nothing', async (context) => {
  needs(context, 'git');
  const rig = new Rig({ 'app.py': 'v0', 'lib/a.py': '' });
  rig.sh(
    'git init -q; git add -A; git -c user.name=t -c user.email=t@example.com commit -qm x; git worktree add -q old',
  );
  for (const path of ['env/pyvenv.cfg', 'env/bin/activate_this.py']) rig.write(path, '');
  const { reworker } = await rig.launch();
  // In a large tree git gets to the other files long after the marker. This is that moment, made to last.
  rig.sh('rm old/.git env/pyvenv.cfg');
  await nothingHappens();
  rig.sh('rm -r old env');
  await nothingHappens();
  rig.change();
  expect((await reworker.next('restarting')).changes).toEqual([
    { path: 'app.py', kind: 'changed' },
  ]);
});

test.each([
  ['', 'src/coverage/a.js', true],
  ['', 'coverage/models.py', true],
  ['', 'web/coverage/a.js', false],
  ['', 'tree/a.py', false],
  ['--watch tree', 'tree/a.py', true],
  ['--ignore !tree', 'tree/lib/a.py', true],
  ['-- python tree/w.py', 'tree/a.py', true],
  ['-- celery --workdir tree worker', 'tree/a.py', true],
  ['-- node .github/w.js', '.github/a.js', true],
])('with %j, whether %s counts is %s', (flags, path, counts) => {
  const rig = new Rig({
    'coverage/__init__.py': '',
    'web/package.json': {},
    'tree/.git': 'gitdir: /elsewhere/.git/worktrees/tree\n',
  });
  const { stdout } = rig.cli(['explain', path, ...flags.split(' ').filter(Boolean)]);
  expect(stdout).toContain(`${path}: ${counts ? 'restarts' : 'does not restart'}`);
});

test.each(['', '-1'])(
  'CHOKIDAR_INTERVAL=%j is as if unset, and reaches the worker as it is',
  async (value) => {
    const rig = new Rig();
    const { reworker } = await rig.launch([], { env: { CHOKIDAR_INTERVAL: value } });
    expect(reworker.seen('watching')[0].sources).toEqual(['chokidar']);
    rig.change();
    expect((await rig.puppets.next()).env.CHOKIDAR_INTERVAL).toBe(value);
  },
);

onLinux('a mount that delivers no events is polled, and it says so', async (context) => {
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
  expect(reworker.seen('polling')).toMatchObject([
    { path: '.', reason: expect.stringMatching(/fuse.* mount/) },
  ]);
  expect(reworker.seen('watching')[0].sources.sort()).toEqual(['chokidar', 'polling']);
  rig.save('../source/app.py', 'v1');
  expect((await rig.puppets.next()).source).toBe('v1');
  await reworker.stop();
});

onLinux.for([30, 400])(
  'at the watch limit, a tree of %i folders is polled, and the sysctl is named',
  async (folders, context) => {
    const via = [
      'unshare',
      '-Ur',
      'sh',
      '-c',
      'echo 15 > /proc/sys/user/max_inotify_watches && exec "$@"',
      'sh',
    ];
    needsToWork(context, 'user namespaces', ...via, 'true');
    const rig = new Rig(
      Object.fromEntries(Array.from({ length: folders }, (_, index) => [`d${index}/a.py`, ''])),
    );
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
  expect(reworker.seen('warning')).toMatchObject([
    { message: 'skipping secret: permission denied' },
  ]);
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
  [
    ['--watch', 'lib/**/*.rb', '--watch', '*.go'],
    /nothing to watch in --watch \*\.go: the glob matches no file/,
  ],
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
  expect(
    rig.cli(['explain', '-i', 'lib', 'src/a.py', 'dist/w.js', 'a.log', 'lib', 'new.py']).stdout,
  ).toBe(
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
    'watched: . · 3 files in 4 folders\nsource: chokidar\nlargest folders:\n  src · 2 files in 2 folders\n  lib · 1 file in 1 folder\n',
  );
});
