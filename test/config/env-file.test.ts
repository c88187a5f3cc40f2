import { expect, test } from 'vitest';
import { parseEnvFile } from '../../src/config/env-file.ts';

const ours = (text) =>
  Object.fromEntries(parseEnvFile(text).map(({ name, value }) => [name, value]));

test.each([
  ['A=`it\'s "so"\nlong`', 'it\'s "so"\nlong'],
  ['A: 1', '1'],
  ['A="{"a": 1}"', '{"a": 1}'],
  ['A="C:\\temp\\"\nB="2"', 'C:\\temp\\'],
  ['A="open', '"open'],
  ['what is this\nA=1', '1'],
])("%j, which only Node's dotenv reads, is %j", (text, value) => {
  expect(ours(text).A).toBe(value);
});

test('a value as long as a file may be', () => {
  const long = 'x\\n'.repeat(300_000);
  expect([ours(`A="${long}"`).A.length, ours(`A="${long}`).A.length]).toEqual([600_000, 900_001]);
});
