// python-dotenv is the judge.
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseEnvFile } from '../../src/config/env-file.ts';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';

const JUDGE = `import io, json, sys, dotenv.parser
def read(text):
    lines = list(dotenv.parser.parse_stream(io.StringIO(text)))
    # A stray quote can open a name that runs over several lines.
    return None if any(each.error or "\\n" in (each.key or "") for each in lines) else {k: v for k, v, *_ in lines if v is not None}
print(json.dumps([read(text) for text in json.load(sys.stdin)]))`;

const ours = (text) =>
  Object.fromEntries(parseEnvFile(text).map(({ name, value }) => [name, value]));

test('every file that python-dotenv can read gives the same values', (context) => {
  needsBed(context);
  const piece = fc.constantFrom(
    ...'a n t é = # $ { } : \\ \\ \\" \\\' " \''.split(' '),
    ' ',
    ' #',
    '\t',
    '\n',
  );
  const line = fc
    .tuple(
      fc.constantFrom('', '', ' ', 'export ', '# '),
      fc.constantFrom('A=', 'B = ', 'c.d-e=', "'F G'=", 'export='),
      fc.constantFrom('', '"', "'"),
      fc.array(piece, { maxLength: 6 }),
      fc.constantFrom('', '', ' ', ' # note', '#note'),
    )
    .map(
      ([before, name, mark, pieces, after]) =>
        before + name + mark + pieces.join('') + mark + after,
    );
  const file = fc.array(line, { minLength: 1, maxLength: 3 }).map((lines) => lines.join('\n'));
  // `NAME: value` is read here, and is no assignment there.
  const texts = fc
    .sample(file, { seed: 1, numRuns: 5000 })
    .filter((text) => !/^\s*\w+:\s/m.test(text));
  const judged = JSON.parse(
    execFileSync(bin('python'), ['-c', JUDGE], { input: JSON.stringify(texts) }),
  );
  const readable = texts.flatMap((text, at) => (judged[at] ? [[text, judged[at]]] : []));
  expect(readable.length).toBeGreaterThan(2000);
  for (const [text, values] of readable) expect(ours(text), JSON.stringify(text)).toEqual(values);
});
