import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readEnvironment } from '../../src/config/environment.ts';
import { checkRunnable, configLabel, makePlan } from '../../src/config/plan.ts';
import { ROOT } from '../support/project.ts';
import { Rig } from '../support/rig.ts';

function plan(rig, options = {}) {
  const made = makePlan({ cwd: rig.dir, config: true, ...options });
  checkRunnable(made);
  return made;
}

test('the first file found is taken', () => {
  const rig = new Rig({
    'reworker.json': '// comment\n{ "command": "one", }',
    'package.json': { reworker: { command: 'two' }, nodemonConfig: { exec: 'six' } },
    'Procfile.dev': 'w: three',
    Procfile: '# comment\nrelease: migrate\nw: four',
    'nodemon.json': { exec: 'five' },
  });
  const found = [];
  for (const file of [
    'reworker.json',
    'package.json',
    'Procfile.dev',
    'Procfile',
    'nodemon.json',
    '',
  ]) {
    const { source, workers } = plan(rig);
    found.push(`${configLabel(rig.dir, source)} ${workers.map(({ command }) => command)}`);
    if (file === 'package.json') rig.write(file, { nodemonConfig: { exec: 'six' } });
    else if (file) rmSync(rig.path(file));
  }
  expect(found).toEqual([
    'reworker.json one',
    'package.json (reworker) two',
    'Procfile.dev three',
    'Procfile four',
    'nodemon.json five',
    'package.json (nodemonConfig) six',
  ]);
});

test("with a command, only reworker's own config supplies defaults, and flags beat the file", () => {
  const rig = new Rig({ 'nodemon.json': { signal: 'SIGHUP' } });
  expect(plan(rig, { command: ['x'] }).workers[0].signal).toBeUndefined();
  rig.write('reworker.json', {
    signal: 'int',
    stopTimeout: '1m',
    workers: { a: { command: 'a', signal: 3, stopTimeout: 'never' } },
  });
  expect(plan(rig, { command: ['x'] }).workers).toMatchObject([
    { command: ['x'], signal: 'SIGINT', stopTimeout: 60_000 },
  ]);
  expect(plan(rig, { signal: 'hup' }).workers).toMatchObject([
    { name: 'a', signal: 'SIGHUP', stopTimeout: Infinity },
  ]);
});

test('--config takes any format, and its workers run in its folder', () => {
  const rig = new Rig({
    'app/Procfile.test': 'w: x',
    'app/package.json': { nodemonConfig: {}, main: 'main.js' },
  });
  expect(plan(rig, { config: 'app/Procfile.test' }).workers).toMatchObject([
    { command: 'x', cwd: rig.path('app') },
  ]);
  expect(plan(rig, { config: 'app/package.json' }).workers).toMatchObject([
    { command: ['node', 'main.js'] },
  ]);
});

test("nodemon's keys are translated, and one with no counterpart gets one warning", () => {
  const config = {
    exec: 'x',
    watch: 'src',
    ext: '.js, json ts',
    delay: 2500,
    legacyWatch: true,
    pollingInterval: '300',
    exitcrash: true,
    execMap: {},
  };
  const { workers, warnings } = plan(new Rig({ 'nodemon.json': config }));
  expect(workers).toMatchObject([
    {
      watch: ['src'],
      ext: ['js', 'json', 'ts'],
      debounce: 2500,
      poll: true,
      pollInterval: 300,
      onExit: 'exit',
    },
  ]);
  expect(warnings).toEqual([
    expect.stringMatching(/^nodemon\.json:1:\d+: nodemon's "execMap" has no counterpart/),
  ]);
});

test.each([
  [
    'reworker.json',
    '{\n  "command": "x"\n  "watch": "y"\n}',
    'reworker.json:3:3: not valid JSON: a comma is missing before this.',
  ],
  [
    'reworker.json',
    '{\n  "workers": {\n    "a": { "stop_timeout": "1s" }\n  }\n}',
    'reworker.json:3:12: workers.a: unknown key "stop_timeout". Did you mean "stopTimeout"?',
  ],
  [
    'reworker.json',
    '{"debounce": 200}',
    'reworker.json:1:2: debounce: "200" has no unit. Write 200s or 200ms.',
  ],
  ['reworker.json', '{"onExit": "restrat"}', 'Did you mean "restart"?'],
  ['reworker.json', '{"watch": [1]}', 'watch: expected a string or a list of strings.'],
  ['reworker.json', '{"workers": {"a b": {}}}', 'a worker name may contain only'],
  ['reworker.json', '{"workers": {"a": {}}}', 'reworker.json: worker "a": no "command"'],
  [
    'reworker.json',
    '{"command": "x", "debug": 1, "workers": {"a": {}, "b": {}}}',
    'another worker has debug port 1 too',
  ],
  ['reworker.json', '{"command": "x", "cwd": "absent"}', 'absent is not a folder'],
  ['reworker.json', '[]', 'reworker.json:1:1: expected an object, such as'],
  ['reworker.json', '', 'reworker.json is empty'],
  ['reworker.json', '['.repeat(500_000), 'nested deeper than 32 levels'],
  ['reworker.json', ' '.repeat(1024 * 1024 + 1), 'larger than 1 MiB'],
  [
    'reworker.json',
    Buffer.from('{"command": "caf\xe9"}', 'latin1'),
    'is not UTF-8 or UTF-16 text. Save it as UTF-8.',
  ],
  [
    'package.json',
    '{\n"reworker": {"wach": "x"}}',
    'package.json:2:14: unknown key "wach". Did you mean "watch"?',
  ],
  ['Procfile', 'a: x\ncelery worker', 'Procfile:2: expected "name: command"'],
  ['Procfile', 'a: x\na: y', 'Procfile:2: "a" is defined twice'],
  ['Procfile', 'release: x', 'Procfile names no worker'],
])('bad config %#: %s is refused with the place and a suggestion', (file, content, message) => {
  expect(() => plan(new Rig({ [file]: content }))).toThrow(message);
});

describe.each([
  ['a BOM', (text) => `\ufeff${text}`],
  ['UTF-16 LE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16 BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['UTF-16 without a BOM', (text) => Buffer.from(text, 'utf16le')],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['blank lines and stray spaces', (text) => `\n ${text.replaceAll('\n', ' \t\n\n  ')}`],
])('saved with %s', (_name, resave) => {
  test.each([
    ['reworker.json', '{\n"workers": { "w": { "command": "echo é" } }\n}\n'],
    ['package.json', '{\n"reworker": { "workers": { "w": { "command": "echo é" } } }\n}\n'],
    ['Procfile', '# workers\nw: echo é\n'],
  ])('%s and an env file read like clean ones', (file, text) => {
    const rig = new Rig({ [file]: resave(text), '.env': resave('A=é\nexport B="x y"\n') });
    const { workers } = plan(rig, { envFile: '.env' });
    expect(workers).toMatchObject([{ name: 'w', command: 'echo é' }]);
    expect(readEnvironment(workers[0])).toMatchObject({ A: 'é', B: 'x y' });
  });
});

test('the shipped JSON Schema describes every key, and the reference documents them', () => {
  const { properties, additionalProperties } = JSON.parse(
    readFileSync(join(ROOT, 'dist/schema.json'), 'utf8'),
  );
  const reference = readFileSync(join(ROOT, 'docs/reference.md'), 'utf8');
  expect([additionalProperties, properties.onExit.enum]).toEqual([
    false,
    ['wait', 'restart', 'exit'],
  ]);
  expect(
    Object.keys(properties).filter(
      (key) => !properties[key].description || !reference.includes(`\`${key}\``),
    ),
  ).toEqual([]);
});

test('a Procfile may have several release lines', () => {
  expect(plan(new Rig({ Procfile: 'release: a\nrelease: b\nw: x' })).workers).toMatchObject([
    { name: 'w' },
  ]);
});

test('in a Procfile, // begins a comment, and a release line gets one line', () => {
  const { workers, warnings } = plan(
    new Rig({ Procfile: '// old: x\nrelease: a\nrelease: b\nw: x' }),
  );
  expect([workers, warnings]).toMatchObject([
    [{ name: 'w' }],
    [expect.stringMatching(/^Procfile:2: "release" is not run/)],
  ]);
  expect(() => plan(new Rig({ Procfile: '/ old: x\nw: x' }))).toThrow(/Procfile:1: expected/);
});
