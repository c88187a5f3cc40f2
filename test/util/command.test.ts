import { expect, test } from 'vitest';
import { nestedWordsOf, wordsOf } from '../../src/util/command.ts';

test.each([
  ['node  w.js', ['node', 'w.js']],
  [
    `cd a&&node "my dir"/w.js --x='a b';true`,
    ['cd', 'a', 'node', 'my dir/w.js', '--x=a b', 'true'],
  ],
  ['node C:\\app\\w.js $X', ['node', 'C:\\app\\w.js', '$X']],
  [
    ['a b', ''],
    ['a b', ''],
  ],
])('the words of %j', (command, words) => {
  expect(wordsOf(command)).toEqual(words);
});

test('nested words reach into a shell line, and keep a name with a space or a lone quote whole', () => {
  const words = nestedWordsOf(['sh', '-c', `sh -c "node 'w.js'"`, 'my w.js', "it's.js", '']);
  expect(words).toEqual(expect.arrayContaining(['node', 'w.js', 'my w.js', "it's.js"]));
});
