import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MAX_HASHED_BYTES } from '../../src/watch/fingerprint.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { Project } from '../support/project.ts';
import { Rig } from '../support/rig.ts';
import { SOURCES, watch } from '../support/watching.ts';

describe.each(Object.entries(SOURCES))('%s', (name, source) => {
  async function setUp(files, { rules = {}, before = 'true' } = {}) {
    const rig = new Rig(files);
    rig.sh(before);
    const watched = await watch(rig.dir, { ...source, rules });
    onTestFinished(() => watched.watcher.close());
    return { rig, ...watched };
  }

  test('is the source in use, and reports additions, edits and removals', async () => {
    const { rig, reports, watcher } = await setUp({ 'a.py': '1', 'pkg/b.py': '1' });
    expect(watcher.sources).toEqual([name]);
    rig.sh('echo 2 > a.py; rm pkg/b.py; echo 1 > pkg/c.py; echo 1 > pkg/c.log');
    await reports('~a.py', '-pkg/b.py', '+pkg/c.py');
  });

  test('a touch, a read, a chmod or the same bytes is no change, from the first time on', async () => {
    const { rig, reports } = await setUp({ 'a.py': '1', 'b.py': '1', 'c.py': '1', 'd/e.py': '1' });
    rig.sh('touch a.py d; cat a.py; chmod 600 b.py; chmod 700 d; cp c.py t; mv t c.py');
    await nothingHappens(100);
    rig.write('last.py', '1');
    await reports('+last.py');
  });

  test('two same-size writes with the same mtime, and a swap for an older file', async () => {
    const { rig, reports } = await setUp({ 'a.py': '1', '../old': '9' });
    for (const line of [
      'printf 2 > a.py; touch -d @5 a.py',
      'printf 3 > a.py; touch -d @5 a.py',
      'touch -d @1 ../old; mv ../old a.py',
    ]) {
      rig.sh(line);
      await reports('~a.py');
    }
  });

  test('five nested folders and a file in one burst, then an edit there', async () => {
    const { rig, reports } = await setUp({});
    rig.write('a/b/c/d/e/f.py', '1');
    await reports('+a/b/c/d/e/f.py');
    rig.write('a/b/c/d/e/f.py', '2');
    await reports('~a/b/c/d/e/f.py');
  });

  test('a named folder that does not exist yet, is removed, and is rebuilt at once', async () => {
    const { rig, reports } = await setUp(
      { '.gitignore': 'out' },
      { rules: { watch: ['out/dist'] } },
    );
    for (const [line, change] of [
      ['mkdir -p out/dist/x; echo 1 > out/dist/x/a.json', '+'],
      ['rm -r out; mkdir -p out/dist/x; echo 2 > out/dist/x/a.json', '~'],
      ['echo 3 > out/dist/x/a.json', '~'],
      ['rm -r out', '-'],
    ]) {
      rig.sh(line);
      await reports(`${change}out/dist/x/a.json`);
    }
  });

  test('a folder that is moved is watched under its new name, and its successor under the old', async () => {
    const { rig, reports } = await setUp({ 'a/x/f.py': '1' });
    rig.sh('mv a b; mkdir -p a/x');
    await reports('-a/x/f.py', '+b/x/f.py');
    rig.sh('echo 2 > b/x/f.py; echo 1 > a/x/g.py');
    await reports('~b/x/f.py', '+a/x/g.py');
  });

  test('links to a folder and to a file are followed, also when they are turned', async () => {
    const files = { '../lib/a.py': '1', '../lib2/a.py': '2', '../one.py': '1' };
    const before = 'mkdir node_modules; ln -s ../../lib node_modules/lib; ln -s ../one.py one.py';
    const { rig, reports } = await setUp(files, {
      before,
      rules: { watch: ['.', 'node_modules/lib'] },
    });
    for (const [line, change] of [
      ['echo 3 > ../lib/a.py', '~node_modules/lib/a.py'],
      ['echo 2 > ../one.py', '~one.py'],
      ['ln -sfn ../../lib2 node_modules/lib', '~node_modules/lib/a.py'],
      ['rm -r ../lib2; mkdir ../lib2; echo 4 > ../lib2/a.py', '~node_modules/lib/a.py'],
      ['echo 5 > ../lib2/a.py', '~node_modules/lib/a.py'],
    ]) {
      rig.sh(line);
      await reports(change);
    }
  });

  test('a link to a parent, a dangling link and a FIFO are skipped, with at most one warning each', async () => {
    const before = 'ln -s .. up; ln -s nowhere gone.py; mkfifo pipe.py';
    const { rig, reports, events } = await setUp({ 'a.py': '1' }, { before });
    rig.sh(
      'touch -h up gone.py pipe.py; for i in 1 2 3 4 5; do echo > $i.py; rm $i.py; done; echo 2 > a.py',
    );
    await reports('~a.py');
    expect(events.flatMap(({ message }) => message ?? []).sort()).toEqual([
      'skipping gone.py: it links to nothing',
      'skipping up: it links to a folder that contains it',
    ]);
  });

  test('paths outside the working folder', async () => {
    const { rig, reports } = await setUp(
      { '../lib/a.py': '1', '../app.conf': '1', '../other.py': '1' },
      { rules: { watch: ['../lib', '../app.conf'] } },
    );
    rig.sh('echo 2 | tee ../other.py ../lib/a.py ../app.conf');
    await reports('~../lib/a.py', '~../app.conf');
  });

  test('a .gitignore is read again when it changes, and that alone is no change', async () => {
    const { rig, reports, watcher } = await setUp({
      '.gitignore': 'a\n',
      'a/f.py': '1',
      'b/f.py': '1',
      'b/g.py': '1',
    });
    await nothingHappens(20);
    rig.save('.gitignore', 'b\n');
    await until('the new rules', () => watcher.snapshot.files.count === 1);
    rig.sh('echo 2 > b/f.py; echo 2 > a/f.py');
    await reports('~a/f.py');
  });

  test('a named folder stays watched when the folder around it becomes ignored', async () => {
    const files = { 'vendor/b.py': '1', 'vendor/lib/a.py': '1', 'odd\\name/a.py': '1' };
    const { rig, reports, watcher } = await setUp(files, { rules: { watch: ['.', 'vendor/lib'] } });
    rig.save('.gitignore', 'vendor\n');
    await until('the new rules', () => watcher.snapshot.files.count === 2);
    for (const text of ['2', '3']) {
      await nothingHappens(100);
      for (const path of Object.keys(files)) rig.write(path, text);
      await reports('~vendor/lib/a.py', '~odd\\name/a.py');
    }
  });

  test('a huge file is compared by its stat', async () => {
    const { rig, reports } = await setUp(
      {},
      { before: `truncate -s ${MAX_HASHED_BYTES + 1} big.json` },
    );
    rig.sh('touch -d @5 big.json');
    await reports('~big.json');
  });

  test('after random operations, the reported changes are the true difference', async () => {
    const place = fc
      .array(fc.constantFrom('a', 'b', 'c.py'), { minLength: 1, maxLength: 3 })
      .map((parts) => parts.join('/'));
    const operation = fc.record({
      kind: fc.constantFrom('write', 'write', 'mkdir', 'move', 'move', 'remove', 'yield'),
      path: place,
      to: place,
      text: fc.constantFrom('1', '2', ''),
    });
    const rounds = fc.array(fc.array(operation, { maxLength: 12, size: 'max' }), {
      minLength: 4,
      maxLength: 4,
    });
    await fc.assert(
      fc.asyncProperty(rounds, async ([setup, ...rest]) => {
        const project = new Project();
        for (const step of setup) apply(project, step);
        const { watcher, reports } = await watch(project.dir, { ...source, rules: { ext: ['*'] } });
        try {
          for (const steps of rest) {
            const before = contents(project);
            for (const step of steps)
              step.kind === 'yield' ? await nextTurn() : apply(project, step);
            await reports(...difference(before, contents(project)));
          }
        } finally {
          watcher.close();
          project.remove();
        }
      }),
      { seed: 7, numRuns: Number(process.env.PROPERTY_RUNS ?? 40), endOnFailure: true },
    );
  });
});

function apply(project, { kind, path, to, text }) {
  const target = project.path(path);
  try {
    if (kind === 'remove') rmSync(target, { recursive: true });
    if (kind === 'move' && existsSync(target)) renameSync(target, project.path(to));
    if (kind === 'mkdir' || kind === 'write')
      mkdirSync(kind === 'mkdir' ? target : dirname(target), { recursive: true });
    if (kind === 'write') writeFileSync(target, text);
  } catch {
    // A file where a folder is needed, or the like: the operation does not happen.
  }
}

function contents(project) {
  const files = readdirSync(project.dir, { recursive: true }).filter((path) =>
    statSync(project.path(path)).isFile(),
  );
  return new Map(files.map((path) => [path, readFileSync(project.path(path), 'utf8')]));
}

function difference(before, after) {
  return [...new Set([...before.keys(), ...after.keys()])]
    .filter((path) => before.get(path) !== after.get(path))
    .map((path) => `${!before.has(path) ? '+' : !after.has(path) ? '-' : '~'}${path}`);
}
