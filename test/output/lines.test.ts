import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_LINE_BYTES, wholeLines } from '../../src/output/lines.ts';

const LENGTHS = fc.constantFrom(
  0,
  1,
  100,
  MAX_LINE_BYTES - 1,
  MAX_LINE_BYTES,
  MAX_LINE_BYTES + 1,
  2 * MAX_LINE_BYTES + 5,
);

test('a line is broken only where it is too long, and nothing is lost', () => {
  const property = fc.property(fc.array(LENGTHS, { minLength: 1, maxLength: 5 }), (lengths) => {
    const { whole, rest } = wholeLines(
      Buffer.from(lengths.map((length) => 'x'.repeat(length)).join('\n')),
    );
    const piecesOf = (length) =>
      length > MAX_LINE_BYTES ? [MAX_LINE_BYTES, ...piecesOf(length - MAX_LINE_BYTES)] : [length];
    const found = [...whole.toString().split('\n').slice(0, -1), rest].map(({ length }) => length);
    expect(found).toEqual(lengths.flatMap(piecesOf));
  });
  fc.assert(property, { seed: 1 });
});
