import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { TracebackFilter, Tracebacks } from '../../src/output/tracebacks.ts';
import { Project } from '../support/project.ts';

afterEach(() => void vi.useRealTimers());

const HEADER = 'Traceback (most recent call last):';
const frames = (top, line = 1) =>
  `\n  File "${top}.py", line 9, in <module>\n    import é\n  File "é.py", line ${line}\n    def (\n        ^\nSyntaxError: né\n`;
const SHORT = 'SyntaxError: né · traceback as for a above; "reworker logs b" has it all\n';

function screen() {
  const tracebacks = new Tracebacks();
  tracebacks.onStart();
  const stream = (worker) => {
    const chunks = [];
    const next = { write: (chunk) => chunks.push(chunk), close() {} };
    const filter = new TracebackFilter(worker, () => tracebacks, next);
    return {
      filter,
      print(...parts) {
        for (const part of parts) filter.write(Buffer.from(part));
        return Buffer.concat(chunks).toString();
      },
    };
  };
  return { tracebacks, stream };
}

test('however the frames are cut into chunks, only the repeated traceback is replaced', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(150)), fc.boolean(), (cuts, isTerminal) => {
      const ends = (text) => (isTerminal ? text.replaceAll('\n', '\r\n') : text);
      const cut = (text) => {
        const at = [0, ...cuts.toSorted((one, other) => one - other), Infinity];
        return at.slice(1).map((end, index) => Buffer.from(ends(text)).subarray(at[index], end));
      };
      const { stream } = screen();
      const before = ends(`before\n${HEADER}`);
      expect(stream('a').print(before, ...cut(`${frames('a')}after\n`))).toBe(
        ends(`before\n${HEADER}${frames('a')}after\n`),
      );
      expect(stream('b').print(before, ...cut(`${frames('b')}after\n`))).toBe(
        ends(`before\n${SHORT}after\n`),
      );
    }),
    { seed: 1 },
  );
});

test("another place, a worker's own repeat, and a traceback long after the start are shown whole", () => {
  vi.useFakeTimers();
  const { stream } = screen();
  const [first, other] = [HEADER + frames('a'), HEADER + frames('b', 2)];
  expect(stream('a').print(first, first)).toBe(first + first);
  expect(stream('b').print(other)).toBe(other);
  vi.advanceTimersByTime(30_001);
  expect(stream('b').print(first)).toBe(first);
});

test('a traceback that does not end is shown after a second, at the close, or when it is too long', () => {
  vi.useFakeTimers();
  const { stream } = screen();
  const [waiting, closing] = [stream('a'), stream('b')];
  expect([waiting.print(HEADER), closing.print(HEADER)]).toEqual(['', '']);
  closing.filter.close();
  expect(closing.print()).toBe(HEADER);
  vi.advanceTimersByTime(1000);
  expect(waiting.print()).toBe(HEADER);
  const long = HEADER + '\n  frame'.repeat(10_000);
  expect(stream('c').print(long)).toBe(long);
});

test.each([
  ['throw new Error("same")', true],
  ['throw new Error("same", { cause: new Error("same") })', true],
  ['require("fs").readFileSync("missing")', true],
  ['throw new Error("bad config:\\n  missing " + name)', false],
  ['throw new Error("failed", { cause: new Error(name) })', false],
  ['throw Object.assign(new Error("failed"), { name_: name })', false],
  ['require("assert").strictEqual(name, "c")', false],
])("Node's own report of %s is replaced: %s", (code, isSame) => {
  const project = new Project({
    'lib.js': `exports.go = (name) => { ${code} };`,
    'a.js': 'require("./lib").go("a")',
    'b.js': '(function main() { require("./lib").go("b") })()',
  });
  const { stream } = screen();
  const [, second] = ['a', 'b'].map((name) => {
    const { stderr } = spawnSync(process.execPath, [project.path(`${name}.js`)]);
    return { whole: String(stderr), shown: stream(name).print(stderr) };
  });
  project.remove();
  if (isSame) expect(second.shown).toMatch(/^Error: .* traceback as for a above.*\n$/);
  else expect(second.shown).toBe(second.whole);
});
