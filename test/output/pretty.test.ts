import { hostname } from 'node:os';
import { stripVTControlCharacters } from 'node:util';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { MAX_LINE_BYTES } from '../../src/output/lines.ts';
import { createFormat } from '../../src/output/pretty/format.ts';
import { PrettyLines, UNFINISHED_RECORD_WAIT_MS } from '../../src/output/pretty/pretty-lines.ts';

const SEEDED = { seed: 1, numRuns: 300 };
const format = createFormat(false);
const withFields = (text) => `{"level":"info","msg":"hi",${text}}`;

describe('a record', () => {
  beforeEach(() => void vi.stubEnv('TZ', 'Asia/Kolkata'));
  afterEach(() => void vi.unstubAllEnvs());

  test.each([
    [1798177719836, '11:18:39.836'],
    [1798177719.5, '11:18:39.500'],
    ['2026-12-25T05:48:39.837684Z', '11:18:39.837'],
    ['2026-12-25T06:48:39+01:00', '11:18:39.000'],
    ['2026-12-25 05:48:39,837', '05:48:39.837'],
    ['12/05 05:48', '12/05 05:48'],
  ])('with the time %s shows %s', (time, shown) => {
    expect(format(JSON.stringify({ level: 30, time }))).toBe(`[${shown}] INFO:`);
  });

  test.each([
    '9007199254740993',
    '-123456789012345678901234567890',
    '0.1234567890123456789',
    '1.0',
    '1e400',
    '1E2',
    '-0',
    'NaN',
    '-Infinity',
  ])('keeps the number %s as it is written, wherever it stands', (number) => {
    const line = `{"level":30,"msg":${number},"a": ${number},"b":[${number}],"err":{"c":${number}},"d":": ${number}"}`;
    expect(format(line).replace(/\s+/g, ' ')).toBe(
      `INFO: ${number} a: ${number} b: [ ${number} ] d: ": ${number}" err: { "c": ${number} }`,
    );
  });

  test.each([
    ['"time":32,"timestamp":"05:48"', '[05:48] INFO: hi\n    time: 32'],
    ['"time":"05:48","timestamp":"06:00"', '[05:48] INFO: hi\n    timestamp: "06:00"'],
    ['"logger":"shop","name":"Ada"', 'INFO (shop): hi\n    name: "Ada"'],
    [
      '"name":[],"pid":null,"caller":false',
      'INFO: hi\n    name: []\n    pid: null\n    caller: false',
    ],
    ['"hostname":"db.example"', 'INFO: hi\n    hostname: "db.example"'],
    [`"hostname":"${hostname()}","v":1`, 'INFO: hi\n    v: 1'],
    [
      '"type":"Error","stack":"x","order":7',
      'INFO: hi\n    type: "Error"\n    stack: "x"\n    order: 7',
    ],
    ['"constructor":1,"__proto__":2', 'INFO: hi\n    constructor: 1\n    __proto__: 2'],
    ['"sql":"select\\r\\n\\t1\\n"', 'INFO: hi\n    sql:\n        select\n        \t1'],
    ['"levelname":"ERROR"', 'ERROR: hi\n    level: "info"'],
    ['"name":"a\\nb","c\\nd":1', 'INFO (a\\x0ab): hi\n    c\\x0ad: 1'],
    [
      '"meta":{"stack":"a\\nb"}',
      'INFO: hi\n    meta: {\n      "stack":\n          a\n          b\n    }',
    ],
  ])('loses none of the fields %s', (fields, shown) => {
    expect(format(withFields(fields))).toBe(shown);
  });

  test('may have an object for its message, or a level that its project has made up', () => {
    expect(format('{"level":"warn","message":{"a":1}}')).toBe(
      'WARN:\n    message: {\n      "a": 1\n    }',
    );
    expect(format('{"level":"audit","time":"05:48","msg":"hi"}')).toBe('[05:48] AUDIT: hi');
  });

  test.each([33, 6000, 30_000])('that is nested %i levels deep is left as it is', (depth) => {
    expect(format(withFields(`"deep":${'['.repeat(depth)}${']'.repeat(depth)}`))).toBeUndefined();
  });

  test("shows structlog's list of exceptions as a traceback only if that loses nothing", () => {
    const frames = [{ filename: 'a.py', lineno: 1, name: 'f', locals: { x: '1' } }];
    const shown = (...exception) =>
      format(JSON.stringify({ level: 'error', event: 'hi', exception }));
    const plain = { exc_type: 'E', exc_value: 'bad', is_cause: false, frames };
    expect(shown(plain, { ...plain, exc_type: 'Cause', is_cause: true })).toMatch(
      /in f\n +x = 1\n +Cause: bad\n.*direct cause.*E: bad$/s,
    );
    expect(shown({ ...plain, request: 'abc' })).toContain('"request": "abc"');
    expect(shown({ ...plain, exc_value: { code: 7 } })).toContain('"code": 7');
    expect(shown({ ...plain, frames: [{ ...frames[0], locals: { x: { y: 2 } } }] })).toContain(
      '"y": 2',
    );
  });

  test("has its level in the colour of the nearest of pino's", () => {
    const level = (word) => createFormat(true)(JSON.stringify({ levelname: word, message: '' }));
    expect(['WARNING', 'CRITICAL'].map(level)).toEqual([
      '\x1b[33mWARNING\x1b[39m:',
      '\x1b[41mCRITICAL\x1b[49m:',
    ]);
  });

  test('is shown whatever its fields hold', () => {
    const key = fc.constantFrom(
      'a',
      'stack',
      'err',
      'error',
      'type',
      'toString',
      'toJSON',
      '__proto__',
      'exc_type',
      'length',
    );
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.jsonValue({ maxDepth: 1 }),
        fc.array(tie('value')),
        fc.dictionary(key, tie('value')),
      ),
    }));
    fc.assert(
      fc.property(fc.dictionary(key, value), (fields) => {
        expect(format(JSON.stringify({ ...fields, level: 30, msg: 'hi' }))).toMatch(/^INFO: hi/);
      }),
      SEEDED,
    );
  });

  test('shows an escape sequence as text', () => {
    expect(format(JSON.stringify({ level: 30, msg: 'a\x1b[2Jb\rc', key: '\x9b2J' }))).toBe(
      'INFO: a\\x1b[2Jb\\x0dc\n    key: "\\x9b2J"',
    );
  });

  test('lets no control character through but newline and tab, wherever it stands', () => {
    const pieces = [
      ...'\x1b\x07\b\f\r\n\0\x7f\x90\x9b\\"a',
      '[2J',
      '\\u001b',
      '\n"stack": "\\u001b[2J"\n',
    ];
    const text = fc
      .array(fc.constantFrom(...pieces), { maxLength: 6 })
      .map((each) => each.join(''));
    const hostile = (s) => ({
      ...{
        level: s,
        lvl: 30,
        time: `05:48${s}`,
        msg: s,
        name: s,
        pid: s,
        hostname: s,
        caller: s,
        stack: s,
      },
      [`key${s}`]: [s],
      err: { stack: s, [s]: s },
      error: s,
      exception: [
        {
          exc_type: `E${s}`,
          exc_value: s,
          is_cause: false,
          frames: [{ filename: s, lineno: 1, name: s }],
        },
      ],
    });
    fc.assert(
      fc.property(text, (each) => {
        const line = JSON.stringify(hostile(each));
        expect(format(line).replace(/[\n\t]/g, '')).not.toMatch(/\p{Cc}/u);
        expect(stripVTControlCharacters(createFormat(true)(line))).toBe(format(line));
      }),
      SEEDED,
    );
  });
});

describe('a stream', () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  function open() {
    const source = { paused: false, isPaused: () => source.paused };
    const chunks = [];
    const lines = new PrettyLines(format, source, {
      write: (chunk) => chunks.push(chunk),
      close: () => {},
    });
    return {
      source,
      write: (text) => lines.write(Buffer.from(text, 'latin1')),
      close: () => lines.close(),
      shown: () => Buffer.concat(chunks).toString('latin1'),
    };
  }
  const RECORD = '{"level":30,"msg":"hi","a":1}';
  const ofLength = (length) => `{"level":30,"msg":"${'x'.repeat(length - 21)}"}`;
  const OTHER_LINES = [
    '',
    'plain \xff\xfe\0 \x1b[31mred\r',
    '{"message":"hello"}',
    '{"event":"order.created","timestamp":"2026-12-25T05:48:39Z"}',
    '{"level":3,"message":"the boss appears"}',
    '{"level":30,"time":12}',
    '{"level":"info"}',
    '{ "id" :  12345678901234567890 }',
    '{"level":30,"msg":"not UTF-8 \xe9"}',
    '{"level":30,"msg":"cut',
    // A pattern that backtracks would never get through this one.
    `{"level":30,"msg":"not JSON","a":${'1'.repeat(60_000)}:}`,
    '{"level":30,"msg":"not JSON",1.0:2}',
    '{',
    `[${RECORD}]`,
    `before ${RECORD}`,
    `${RECORD} after`,
    ofLength(MAX_LINE_BYTES + 1),
  ];
  const LINES = [
    ...OTHER_LINES.map((line) => [line, line]),
    [RECORD, 'INFO: hi\n    a: 1'],
    [`${RECORD}\r`, 'INFO: hi\r\n    a: 1\r'],
    ['{"level":30,"msg":"\xc3\xa9"}', 'INFO: \xc3\xa9'],
    [`${ofLength(MAX_LINE_BYTES)}\r`, `INFO: ${'x'.repeat(MAX_LINE_BYTES - 21)}\r`],
  ];

  test('has only its records replaced, however it is cut into chunks', () => {
    const lines = fc.array(fc.constantFrom(...LINES), { maxLength: 6 });
    const sizes = fc.array(
      fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 70_000 })),
    );
    fc.assert(
      fc.property(lines, sizes, (each, cuts) => {
        const { write, close, shown } = open();
        let text = each.map(([line]) => line).join('\n');
        for (const size of [...cuts, Infinity]) {
          write(text.slice(0, size));
          text = text.slice(size);
        }
        close();
        expect(shown() === each.map(([, line]) => line).join('\n')).toBe(true);
      }),
      SEEDED,
    );
  });

  test.each(['(Pdb) ', '{db}> ', `${ofLength(MAX_LINE_BYTES * 2).slice(0, -2)}`])(
    'shows unfinished text at once (%#)',
    (text) => {
      const { write, shown } = open();
      write(`${RECORD}\n${text}`);
      expect(shown()).toBe(`INFO: hi\n    a: 1\n${text}`);
    },
  );

  test('shows a prompt that begins like a record after a moment, even if it keeps growing', () => {
    const { write, shown } = open();
    write('{"a":1} ok?');
    vi.advanceTimersByTime(UNFINISHED_RECORD_WAIT_MS - 1);
    write(' ');
    expect(shown()).toBe('');
    vi.advanceTimersByTime(10);
    expect(shown()).toBe('{"a":1} ok? ');
    write(`${RECORD}\n${RECORD}\n`);
    expect(shown()).toBe(`{"a":1} ok? ${RECORD}\nINFO: hi\n    a: 1\n`);
  });

  test('waits for the rest of a record for as long as a slow screen keeps it from being read', () => {
    const { source, write, shown } = open();
    write(RECORD.slice(0, 9));
    source.paused = true;
    vi.advanceTimersByTime(UNFINISHED_RECORD_WAIT_MS * 10);
    write(`${RECORD.slice(9)}\n`);
    expect(shown()).toBe('INFO: hi\n    a: 1\n');
  });

  test("finds a record behind npx's spinner", () => {
    const { write, shown } = open();
    write('|');
    write(`\x1b[1G\x1b[0K${RECORD}\n`);
    expect(shown()).toBe('|\x1b[1G\x1b[0KINFO: hi\n    a: 1\n');
  });
});
