// Real folders, in virtual time. Each receipt is given the virtual time.
import { execFileSync } from 'node:child_process';
import { rmSync, utimesSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { InstallWatch } from '../../src/changes/install-watch.ts';
import { Project } from '../support/project.ts';

// The virtual time is ahead, so that the real times at which folders are born lie before it.
beforeEach(() => void vi.useFakeTimers({ now: Date.now() + 3_600_000 }));
afterEach(() => void vi.useRealTimers());

const SITE = '.venv/lib/python3.13/site-packages';
const NPM = 'node_modules/.package-lock.json';

function watch(files, keys = {}) {
  const project = new Project(files);
  const installs = [];
  const spec = { command: ['worker'], cwd: project.dir, env: { PATH: '' }, envFile: [], ...keys };
  const watch = new InstallWatch({
    spec: () => spec,
    onChange: (each) => installs.push(each),
    onJudged() {},
  });
  onTestFinished(() => {
    watch.close();
    project.remove();
  });
  watch.findSites();
  const stamp = (path) => utimesSync(project.path(path), new Date(), new Date());
  const write = (path, text = '') => {
    vi.advanceTimersByTime(400);
    project.write(path, text);
    stamp(path);
  };
  const pip = (name, record = '') => {
    project.write(`${SITE}/${name}.dist-info/RECORD`, record);
    write(`${SITE}/${name}.dist-info/INSTALLER`);
    stamp(SITE);
  };
  const settled = () => {
    vi.advanceTimersByTime(10_000);
    return installs.splice(0).map(({ before, after }) => before !== after);
  };
  return { project, watch, installs, write, pip, stamp, settled };
}

test('an install of several packages counts once, when its receipts have stopped coming', () => {
  const { pip, installs, settled } = watch({ [`${SITE}/old-1.dist-info/INSTALLER`]: '' });
  for (const name of 'abcdefgh') pip(`${name}-1`);
  expect(installs).toEqual([]);
  expect(settled()).toEqual([true]);
});

test('it is not over while a package has files and no receipt', () => {
  vi.setSystemTime(vi.getRealSystemTime() - 3_600_000);
  const { project, pip, settled } = watch({ [`${SITE}/x.py`]: '' });
  pip('a-1');
  project.write(`${SITE}/large/__init__.py`, '');
  expect(settled()).toEqual([]);
  vi.setSystemTime(vi.getRealSystemTime() + 1000);
  pip('large-1');
  expect(settled()).toEqual([true]);
});

test('a lone file that is put into the site afterwards does not hold it up', () => {
  vi.setSystemTime(vi.getRealSystemTime() - 3_600_000);
  const { project, settled } = watch({ [`${SITE}/x.py`]: '' });
  project.write(`${SITE}/a-1.dist-info/INSTALLER`, '');
  // The file clock has to move on.
  execFileSync('sleep', ['0.02']);
  project.write(`${SITE}/own.pth`, '');
  expect(settled()).toEqual([true]);
});

test('a removal counts, and so does a package from a folder only if its files differ', () => {
  const files = { INSTALLER: '', RECORD: 'one', 'direct_url.json': '{}' };
  const own = Object.entries(files).map(([name, text]) => [
    `${SITE}/own-1.dist-info/${name}`,
    text,
  ]);
  const { project, pip, stamp, settled } = watch({
    ...Object.fromEntries(own),
    [`${SITE}/b-1.dist-info/INSTALLER`]: '',
  });
  pip('own-1', 'one');
  expect(settled()).toEqual([]);
  pip('own-1', 'two');
  expect(settled()).toEqual([true]);
  rmSync(project.path(`${SITE}/b-1.dist-info`), { recursive: true });
  stamp(SITE);
  expect(settled()).toEqual([true]);
});

test.each([
  NPM,
  'node_modules/.pnpm/lock.yaml',
  'bun.lock',
  'Gemfile.lock',
  'vendor/composer/installed.json',
])('%s counts if its content differs, also after it has been removed for a while', (receipt) => {
  const { project, write, settled } = watch({ [receipt]: 'one' });
  rmSync(project.path(receipt.includes('/') ? dirname(receipt) : receipt), { recursive: true });
  expect(settled()).toEqual([]);
  write(receipt, 'one');
  expect(settled()).toEqual([]);
  write(receipt, 'two');
  expect(settled()).toEqual([true]);
});

test('an install concerns neither a step, nor a worker of another runtime', () => {
  for (const keys of [{ once: true }, { command: ['python', 'w.py'] }]) {
    const { write, settled } = watch({ [NPM]: 'one' }, keys);
    write(NPM, 'two');
    expect(settled()).toEqual([]);
  }
});

test('one that changed nothing and ended during a failed start counts, but not twice in a row', () => {
  const { watch: installs, write, settled } = watch({ [NPM]: '' });
  const seen = [1, 2].map(() => {
    const startedAt = Date.now();
    installs.onUp();
    write(NPM);
    vi.advanceTimersByTime(3000);
    installs.onDown(startedAt);
    return settled();
  });
  expect(seen).toEqual([[false], []]);
});
