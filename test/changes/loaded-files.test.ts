import { expect, test } from 'vitest';
import { LoadedFiles } from '../../src/changes/loaded-files.ts';

const spec = { cwd: '/project', command: ['python', 'main.py'], envFile: [], env: {} };
const files = {
  hasRead: (path) => path.endsWith('loaded.py'),
  wasWriting: (path) => path.endsWith('out.json'),
  mayHaveMissed: () => false,
};
const change = (name) => ({
  path: `/project/${name}`,
  before: name === 'new.py' ? undefined : 1,
  after: 2,
  at: 1000,
});
const NAMES = ['loaded.py', 'unused.py', 'new.py', 'main.py', 'out.json', 'pyproject.toml'];

test.each([
  ['a whole log', { files }, ['unused.py']],
  ['a blind spot', { files, blindSpot: 'ruby does not report what it loads' }, []],
  ['no run', {}, []],
])('with %s, these need no restart', (_, evidence, expected) => {
  const stage = new LoadedFiles(() => spec, {
    isOn: true,
    evidence: () => ({ ...evidence, writers: [{ files, probed: {} }] }),
  });
  expect(stage.needless(NAMES.map(change))).toEqual({
    unloaded: expected.map(change),
    own: [change('out.json')],
  });
});
