import { readFileSync, rmSync, utimesSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readMounts, sharedMounts } from '../../src/watch/sources/mounts.ts';
import { Watcher } from '../../src/watch/watcher.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { Rig } from '../support/rig.ts';
import { rulesFor, SOURCES, watch } from '../support/watching.ts';

test.each([
  ['an edit', (rig) => rig.write('pkg/a.py', '2'), 'pkg/a.py'],
  ['a removal', (rig) => rmSync(rig.path('pkg/a.py')), 'pkg'],
])('%s between the start and the first look is not lost', async (_name, act, path) => {
  const rig = new Rig({ 'pkg/a.py': '1', 'pkg/b.py': '1', 'c.py': '1' });
  await nothingHappens(20);
  const watcher = new Watcher({ cwd: rig.dir, emit: () => {}, onRefusal: () => {} });
  onTestFinished(() => watcher.close());
  await nothingHappens(20);
  act(rig);
  await nothingHappens(20);
  const changes = [];
  await watcher.subscribe(
    [{ rules: rulesFor(rig.dir), onChange: (change) => changes.push(change.path) }],
    {},
  );
  expect(changes).toEqual([rig.path(path)]);
});

test('a tree that grows large moves to fs.watch, and loses nothing on the way', async () => {
  const rig = new Rig({ 'a.py': '1' });
  const { watcher, reports } = await watch(rig.dir, { large: { files: 2, folders: 100 } });
  onTestFinished(() => watcher.close());
  expect(watcher.sources).toEqual(['chokidar']);
  rig.sh('echo > b.py; echo > c.py');
  await reports('+b.py', '+c.py');
  expect(watcher.sources).toEqual(['fs.watch']);
  rig.write('a.py', '2');
  await reports('~a.py');
});

test.each(['chokidar', 'fs.watch'])(
  "%s: a change that the kernel's full queue dropped is recovered",
  async (name) => {
    const rig = new Rig({ 'pkg/a.py': '1', 'x.log': '', 'y.log': '' });
    const { watcher, reports } = await watch(rig.dir, SOURCES[name]);
    onTestFinished(() => watcher.close());
    // Nothing is read from the queue while this thread is busy, and events for two files in turn are not merged.
    const capacity = Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'));
    for (let event = 0; event < capacity + 100; event++)
      utimesSync(rig.path(event % 2 ? 'x.log' : 'y.log'), event, event);
    rig.write('pkg/a.py', '2');
    rig.write('new/b.py', '1');
    await reports('~pkg/a.py', '+new/b.py');
  },
);

test('past the limit it refuses, and says how to narrow the watch', async () => {
  const rig = new Rig(
    Object.fromEntries(Array.from({ length: 30 }, (_, index) => [`data/${index}/a.py`, ''])),
  );
  let refusal;
  const watcher = new Watcher({
    cwd: rig.dir,
    emit: () => {},
    onRefusal: (error) => {
      refusal = error;
    },
    tooLarge: { files: 100, folders: 20 },
  });
  void watcher.subscribe([{ rules: rulesFor(rig.dir), onChange: () => {} }], {});
  await until('the refusal', () => refusal);
  expect(refusal.message).toMatch(
    /more than 100 files or 20 folders.*largest so far: data.*--watch or --ignore/,
  );
});

test('the innermost mount decides whether events can be relied on', () => {
  const line = (path, type) => `1 1 0:1 / ${path} rw shared:1 - ${type} source rw`;
  const mounts = [
    ['/', 'overlay'],
    ['/mnt/my\\040share', '9p'],
    ['/app', 'fuse.grpcfuse'],
    ['/app/venv', 'ext4'],
    ['/n', 'nfs4'],
  ];
  const mountOf = sharedMounts(
    readMounts(mounts.map(([path, type]) => line(path, type)).join('\n')),
  );
  const paths = [
    '/srv',
    '/mnt/my share/x',
    '/app',
    '/application',
    '/app/venv/lib',
    '/n/x',
    '\\\\server\\share\\x',
  ];
  expect(paths.map((path) => mountOf(path)?.type)).toEqual([
    undefined,
    '9p',
    'fuse.grpcfuse',
    undefined,
    undefined,
    'nfs4',
    'network',
  ]);
});

test('catching up finds a write that comes before chokidar is ready', async () => {
  let load;
  vi.doMock('chokidar', (original) => new Promise((resolve) => (load = () => resolve(original()))));
  onTestFinished(() => vi.doUnmock('chokidar'));
  const rig = new Rig();
  const paths = [];
  const watcher = new Watcher({ cwd: rig.dir, emit() {}, onRefusal() {} });
  onTestFinished(() => watcher.close());
  const ready = watcher.subscribe(
    [{ rules: rulesFor(rig.dir), onChange: ({ path }) => paths.push(path) }],
    {},
  );
  await until('chokidar to be asked for', () => load);
  rig.write('new.py', '');
  await watcher.catchUp();
  expect(paths).toContain(rig.path('new.py'));
  load();
  await ready;
});
