// Under --fast, a save that does not parse leaves the worker and its spares alone.
import { readFileSync, rmSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { nodeModules } from '../support/bed/node.ts';
import '../support/bed/python.ts';
import { PYTHON } from '../support/needs.ts';
import { NEWER_PATH, needsNewer, pythonOf } from '../support/newer.ts';
import { djangoProject, PUPPET_FILE, tasks } from '../support/probed.ts';
import { processesIn } from '../support/processes.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { serve } from '../support/python.ts';
import { Rig } from '../support/rig.ts';

const FLAGS = ['--fast', '--ready', '^up'];

test('the worker and both spares stay, one line has the error, and the fix is prebooted', async (context) => {
  const { rig, reworker, first, save, spare } = await djangoProject(context, '', {
    mode: '--fast',
  });
  const [{ pid }] = await Promise.all([spare(), reworker.next('warm', ({ preboot }) => !preboot)]);
  const status = () => JSON.parse(rig.cli(['status', '--json']).stdout).workers[0];
  const before = status();
  rig.save('tasks.py', 'def job():\n    return (1\n');
  const { message } = await reworker.next('syntax-error');
  expect(message).toBe(
    `tasks.py:2: SyntaxError: '(' was never closed · pid ${first.pid} IS STILL RUNNING OLD CODE · fix it and save`,
  );
  expect(rig.cli(['status', '--wait'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("tasks.py:2: SyntaxError: '(' was never closed"),
  });
  // A good save of another file does not make the code parse.
  rig.save('other.py', 'pass');
  expect((await reworker.next('syntax-error')).message).toMatch(/"reworker restart"/);
  rmSync(rig.path('other.py'));
  await reworker.next('syntax-error');
  expect(status()).toEqual({ ...before, stale: true });
  expect(reworker.seen('restarting')).toEqual([]);
  await save(tasks(1));
  expect(rig.cli(['status', '--wait']).status).toBe(0);
  expect([reworker.seen('started').length, reworker.stderr.includes('Traceback')]).toEqual([
    2,
    false,
  ]);
  expect([before.spare.pid, pid]).toContain(reworker.seen('started')[1].pid);
  await reworker.stop();
  expect(processesIn(rig.dir)).toEqual([]);
});

test('a broken file that the worker has not loaded blocks nothing, and a request overrules one that it has', async (context) => {
  const files = { 'template.py': '{{ name }} = {% if %}' };
  const boot = 'open("template.py").read()';
  const { rig, reworker, next } = await djangoProject(context, boot, { mode: '--fast', files });
  rig.save('template.py', '{{ other }} = {% if %}');
  await next();
  rig.save('tasks.py', 'def job(:');
  await reworker.next('syntax-error');
  rig.cli(['restart']);
  expect(await reworker.next('exited')).toMatchObject({
    lastError: expect.stringMatching(/SyntaxError/),
  });
  // While the worker is down, another broken save costs no traceback either.
  rig.save('tasks.py', '\ndef job(:');
  expect(await reworker.next('syntax-error')).toMatchObject({
    line: 2,
    message: expect.stringMatching(/no worker is running/),
  });
  expect(reworker.seen('started')).toHaveLength(3);
});

test('a start waits if the code stops parsing while the old run drains', async (context) => {
  const boot = 'import signal\nsignal.signal(signal.SIGTERM, lambda *_: None)';
  const { rig, reworker, first } = await djangoProject(context, boot, { mode: '--fast' });
  rig.save('tasks.py', tasks(1));
  await reworker.next('signalled');
  rig.save('tasks.py', 'def job(:');
  await reworker.next('syntax-error');
  void first.run('os._exit(0)').catch(() => {});
  await reworker.next('stopped');
  expect(rig.cli(['status', '--wait']).status).toBe(1);
  rig.save('tasks.py', tasks(2));
  const second = await rig.puppets.next();
  await reworker.next('started', ({ pid }) => pid === second.pid);
  expect([second.version, reworker.seen('started').length]).toEqual([2, 2]);
  await second.run('import signal\nsignal.signal(signal.SIGTERM, signal.SIG_DFL)');
});

test('a step does not stop a worker whose code does not parse, and turning the key off does', async () => {
  const rig = new Rig({ ...PUPPET_FILE, 'main.py': serve() });
  const worker = { command: [PYTHON, 'main.py'], needs: 'step', ready: '^up', onExit: 'restart' };
  const workers = { step: { command: 'true', once: true }, worker };
  rig.write('reworker.json', { fast: true, workers });
  const reworker = rig.start([]);
  const [first] = await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  await reworker.next('exited');
  rig.save('main.py', 'x = (');
  await Promise.all([reworker.next('syntax-error'), reworker.next('exited')]);
  expect(rig.cli(['status', '--wait']).status).toBe(1);
  expect(await first.run('result = 1')).toBe(1);
  process.kill(first.pid, 'SIGKILL');
  expect((await reworker.next('syntax-error')).message).toMatch(/no worker is running/);
  rig.save('reworker.json', { fast: false, workers });
  await reworker.next('exited', ({ lastError }) => /SyntaxError/.test(lastError));
});

test.for([
  ['3.9', true],
  ['3.14', false],
])(
  "the worker's own Python %s judges a t-string, in its script",
  async ([version, isError], context) => {
    needsNewer(context);
    const rig = new Rig({ ...PUPPET_FILE, 'main.py': serve() });
    const { reworker } = await rig.launch(FLAGS, { command: [pythonOf(version), 'main.py'] });
    await reworker.next('booted');
    rig.save('main.py', `x = t"a"${serve()}`);
    const verdict = ({ type }) => type === 'syntax-error' || type === 'restarting';
    expect((await reworker.events.take('a verdict', verdict)).type === 'syntax-error').toBe(
      isError,
    );
  },
);

async function nodeProject(context, line, [main, rules], files = {}) {
  needsNewer(context);
  needsBed(context);
  const load = (name) =>
    /\.(mjs|mts)$/.test(main) ? `await import('./${name}');` : `require('./${name}');`;
  const rig = new Rig({
    'puppet.cjs': readFileSync(PUPPET),
    'tsconfig.json': { compilerOptions: { module: 'commonjs', experimentalDecorators: true } },
    [main]: `${load(rules)}\n${load('puppet.cjs')}\nconsole.log('up');\n`,
    [rules]: '',
    ...files,
  });
  symlinkSync(nodeModules, rig.path('node_modules'));
  const env = { PATH: `${nodeModules}/.bin:${NEWER_PATH}` };
  const { reworker } = await rig.launch(FLAGS, { command: [...line.split(' '), main], env });
  await reworker.next('booted');
  return { rig, reworker };
}

const DECORATED = 'const d = (..._: unknown[]) => {};\nclass A { constructor(@d a: number) {} }';

test.for([
  ['node', 'main.cjs', 'rules.cjs', /^SyntaxError: Unexpected token/, 'return;'],
  ['node', 'main.mjs', 'rules.mjs', /^SyntaxError: Unexpected token/, 'export default await 1;'],
  ['node', 'main.mts', 'rules.mts', /^SyntaxError: Expression expected/, 'let a: number = 1;'],
  ['tsx', 'main.mts', 'rules.ts', /^Unexpected ";"/, DECORATED],
  ['tsx', 'main.cts', 'rules.tsx', /^Unexpected ";"/, 'enum E { A }\nconst f = () => <a />;'],
  ['node --import tsx', 'main.mts', 'rules.ts', /^Unexpected ";"/, 'enum E { A }'],
  ['ts-node -T', 'main.ts', 'rules.ts', /^TS1109: Expression expected/, DECORATED],
])(
  'under %s %s, an error in %s is found, and good code passes',
  async ([line, main, rules, error, good], context) => {
    const { rig, reworker } = await nodeProject(context, line, [main, rules]);
    const { pid } = await reworker.next('warm');
    rig.save(rules, `${rules.endsWith('mjs') ? 'export {};' : ''}\nconst a = (;\n`);
    const event = await reworker.next('syntax-error');
    expect([event.path, event.line, event.error]).toEqual([rules, 2, expect.stringMatching(error)]);
    rig.save(rules, good);
    await reworker.next('booted');
    expect(reworker.seen('started').slice(1)).toMatchObject([{ pid, warm: true }]);
    await reworker.stop();
    expect([processesIn(rig.dir), reworker.seen('warning')]).toEqual([[], []]);
  },
);

test.for([
  [
    'a hook for require',
    `const usual = require.extensions['.js'];
require.extensions['.js'] = (m, path) => path.endsWith('rules.js') ? m._compile('', path) : usual(m, path);`,
  ],
  [
    'a hook for modules',
    `require('module').registerHooks({ load: (url, context, next) =>
  url.endsWith('rules.js') ? { format: 'commonjs', source: '', shortCircuit: true } : next(url, context) });`,
  ],
])('nothing is parsed under a loader that is not known: %s', async ([, loader], context) => {
  const files = { 'loader.cjs': loader };
  const names = ['main.cjs', 'rules.js'];
  const { rig, reworker } = await nodeProject(context, 'node -r ./loader.cjs', names, files);
  rig.save('rules.js', '<p>a language of its own</p>');
  await reworker.next('booted');
  expect(reworker.seen('syntax-error')).toEqual([]);
});
