import { describe, expect, test } from 'vitest';
import { configLabel, makePlan } from '../../src/config/plan.ts';
import { Rig, WORKER } from '../support/rig.ts';

const plan = (files, options = {}) =>
  makePlan({ cwd: new Rig(files).dir, config: true, ...options });

const CLEAN = `[project]
name = "shop"

[tool.reworker]
stop-timeout = "30s"
ignore = ["tests", "*.md"]

[tool.reworker.workers.order-queue]
command = ["celery", "é"]
onExit = "restart"
env = { stop-timeout = 1, __proto__ = "x" }
`;

describe.each([
  ['as it is', CLEAN],
  ['with a BOM', `\ufeff${CLEAN}`],
  ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['in UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  [
    'with dotted keys',
    `tool.reworker.stopTimeout = "30s"\ntool."reworker".ignore = ['tests', '*.md']
tool.reworker.workers.order-queue.command = ["celery", "\\u00e9"]
tool.reworker.workers.order-queue.on-exit = "restart"\ntool.reworker.workers.order-queue.env.stop-timeout = 1`,
  ],
  [
    'with inline tables',
    `[tool]\nreworker = { stop-timeout = "30s", ignore = ["tests", "*.md"], workers = {
  order-queue = { command = ["celery", "é"], on-exit = "restart", env = { stop-timeout = 1 } },\n} }`,
  ],
])('[tool.reworker] %s', (_, text) => {
  test('is the config', () => {
    const { cwd, source, workers } = plan({ 'pyproject.toml': text, Procfile: 'w: x' });
    expect(configLabel(cwd, source)).toBe('pyproject.toml (tool.reworker)');
    expect(workers).toMatchObject([
      {
        name: 'order-queue',
        command: ['celery', 'é'],
        stopTimeout: 30_000,
        onExit: 'restart',
        ignore: ['tests', '*.md'],
        env: { 'stop-timeout': 1 },
      },
    ]);
  });
});

test.each([
  [
    'no such table',
    '[project]\ndependencies = ["reworker"]\n[tool.uv.sources]\nreworker = { path = "x" }\n',
  ],
  [
    'broken, without it',
    '[project\ndependencies = ["reworker"]\n[tool.uv.sources]\nreworker = { path = \n',
  ],
  [
    'the table in a comment of a broken file',
    '[project\n# [tool.reworker]\n[tool.reworker-extras]\n',
  ],
  ['the table in a string', 'text = """\n[tool.reworker]\n"""\n'],
  ['a tool that is no table', 'tool = "reworker"\n'],
  ['not text', Buffer.from('# reworker caf\xe9\n', 'latin1')],
  ['over 1 MiB', `# reworker\n${'# padding\n'.repeat(120_000)}`],
])('a pyproject.toml with %s changes nothing', (_, text) => {
  expect(plan({ 'pyproject.toml': text, Procfile: 'w: x' }).workers).toMatchObject([{ name: 'w' }]);
  expect(plan({ 'pyproject.toml': text }, { command: ['x'] }).source).toBeUndefined();
});

test('reworker.json and package.json come first, and --config can name it', () => {
  const files = { 'pyproject.toml': CLEAN, 'package.json': { reworker: { command: 'x' } } };
  expect(plan(files).workers).toMatchObject([{ command: 'x' }]);
  expect(plan(files, { config: 'pyproject.toml' }).workers).toMatchObject([
    { name: 'order-queue' },
  ]);
  expect(() => plan({ 'pyproject.toml': '' }, { config: 'pyproject.toml' })).toThrow(
    'has no [tool.reworker] table',
  );
});

test.each(
  [
    [
      '[tool.reworker]\n\nstop-timout = "1s"',
      'pyproject.toml:3:1: unknown key "stop-timout". Did you mean "stopTimeout"?',
    ],
    [
      '[tool.reworker.workers.a]\nready-port = 0',
      'pyproject.toml:2:1: workers.a.readyPort: "0" is not a port',
    ],
    [
      '[tool.reworker]\nworkers = { a = { debounce = 5 } }',
      'pyproject.toml:2:19: workers.a.debounce: "5" has no unit',
    ],
    [
      '[tool.reworker]\non-exit = "wait"\nonExit = "exit"',
      'pyproject.toml:3:1: "onExit" and "on-exit" are one key',
    ],
    ['[tool.reworker]\ncommand = celery', 'pyproject.toml:2:11: not valid TOML'],
    ['[tool.reworker\ncommand = "x"', 'pyproject.toml:2:1: not valid TOML'],
    ['[[tool.reworker]]\ncommand = "x"', 'pyproject.toml:1:1: expected an object'],
    [
      '[tool.reworker]\nenv.DAY = 2020-01-01',
      'pyproject.toml:2:1: env.DAY: expected a string, a number or a boolean',
    ],
    [
      `[tool.reworker]\nwatch = ${'['.repeat(20_000)}${']'.repeat(20_000)}`,
      'nested deeper than 32 levels',
    ],
    [`[tool.reworker]\n${'# padding\n'.repeat(120_000)}`, 'larger than 1 MiB'],
  ].map(([text, message]) => [message, text]),
)('the error says %s', (message, text) => {
  expect(() => plan({ 'pyproject.toml': text })).toThrow(message);
});

test('a save is applied, and a broken one leaves the worker up', async () => {
  const text = (value) =>
    `[tool.reworker]\ncommand = ${JSON.stringify(WORKER)}\nenv.A = ${value}\n`;
  const rig = new Rig({ 'pyproject.toml': text(1) });
  const reworker = rig.start([]);
  const [first] = await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  rig.save('pyproject.toml', text('oops'));
  expect((await reworker.next('failure')).message).toMatch(/^pyproject\.toml:3:9: not valid TOML/);
  expect(first.signals()).toEqual([]);
  rig.save('pyproject.toml', text(2));
  expect((await rig.puppets.next()).env.A).toBe('2');
});
