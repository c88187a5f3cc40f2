// python-dotenv is the judge.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseEnvFile } from '../../src/config/env-file.ts';
import { needsBed } from '../support/bed/install.ts';
import { nodeModules } from '../support/bed/node.ts';
import { bin } from '../support/bed/python.ts';
import { ROOT } from '../support/project.ts';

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

test("the docs' table of differences from Node's dotenv is right", (context) => {
  needsBed(context);
  const { parse } = createRequire(`${nodeModules}/`)('dotenv');
  const [, table] = readFileSync(`${ROOT}docs/environment.md`, 'utf8').split(
    "## Differences from Node's dotenv",
  );
  const rows = [...table.matchAll(/^\| `(.*?)` \| (.*?) \| (.*?) \|/gm)];
  const NAMED = { '⇥': '\t', '⌫': '\b', '⏎': '\n' };
  const plain = (text) => text.replace(/[⇥⌫⏎]/g, (mark) => NAMED[mark]);
  const shown = (values) =>
    Object.values(values).map((value) => (value ? `\`${value}\`` : 'empty'))[0] ?? 'not set';
  expect(rows.length).toBeGreaterThan(5);
  for (const [, written, ...cells] of rows)
    expect(cells.map(plain), written).toEqual(
      [ours, parse].map((read) => shown(read(plain(written)))),
    );
});
