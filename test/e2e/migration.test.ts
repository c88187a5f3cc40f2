import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { needs } from '../support/needs.ts';
import { CLI, cleanEnv, ROOT } from '../support/project.ts';
import { Rig } from '../support/rig.ts';

const PATHS = [
  'a.py',
  'B.PY',
  'a.js',
  'a.txt',
  'src/a.py',
  'src/a.js',
  'src/a.json',
  'src/x/a.py',
  'src/x/a.test.js',
  'src/x/notes',
  'src/tests/a.py',
  'tests/a.py',
  'node_modules/p/a.js',
];
const NODEMON = join(ROOT, 'node_modules/nodemon/bin/nodemon.js');
const SCRIPT = 'echo started; exec sleep 100';

/** Edits each path in turn under a tool, and returns those that restart the worker. Those in `expected` are waited for. */
async function restartingPaths(argv, files, expected) {
  const rig = new Rig({ ...Object.fromEntries(PATHS.map((path) => [path, '0'])), ...files });
  const tool = spawn(argv[0], argv.slice(1), {
    cwd: rig.dir,
    env: cleanEnv(),
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  let output = '';
  tool.stdout.on('data', (chunk) => {
    output += chunk;
  });
  const starts = () => output.match(/^started$/gm)?.length ?? 0;
  const restarts = async (path, isDue = false) => {
    const before = starts();
    // One rename is one event. On two in a row, watchmedo's threads race, and it restarts again ten seconds later.
    rig.save(path, String(Math.random()));
    if (isDue) await until(`a restart for ${path}`, () => starts() > before);
    // The other tools have no event to wait for, so they get time, and more for as long as they go on.
    for (let seen = -1; seen !== starts(); await nothingHappens(1200)) seen = starts();
    return starts() > before;
  };
  try {
    await until('the first start', starts);
    await until('the watching to begin', () => restarts(expected.split(' ')[0]));
    const found = [];
    for (const path of PATHS)
      if (await restarts(path, expected.split(' ').includes(path))) found.push(path);
    return found.join(' ');
  } finally {
    tool.kill('SIGINT');
    await once(tool, 'exit');
  }
}

test.for([
  [
    '--directory=./ --pattern=*.py --recursive',
    'a.py B.PY src/a.py src/x/a.py src/tests/a.py tests/a.py',
  ],
  ['-d . -p *.py;*.txt -i b.*', 'a.py a.txt'],
  [
    '-d src -d tests -RD --patterns src/*.js;a.py --ignore-patterns x/*',
    'src/a.py src/a.js src/tests/a.py tests/a.py',
  ],
])('watchmedo 2 auto-restart %s restarts on the same edits', async ([line, expected], context) => {
  needs(context, 'python3-watchdog');
  const args = ['auto-restart', ...line.split(' '), '--', 'sh', '-c', SCRIPT];
  const tools = [['watchmedo'], [process.execPath, CLI]];
  const results = await Promise.all(
    tools.map((tool) => restartingPaths([...tool, ...args], {}, expected)),
  );
  expect(results).toEqual([expected, expected]);
});

test.for([
  // With a plain `.`, watchdog 7.1 misses every subfolder.
  ['-R -d ../project -p **/*.py -i **/x/**', 'a.py B.PY src/a.py src/tests/a.py tests/a.py'],
  ['-d src -p **/*.py;**/*.json', 'src/a.py src/a.json'],
])(
  'current watchmedo auto-restart %s restarts on the same edits',
  async ([line, expected], context) => {
    needsBed(context);
    const args = ['auto-restart', ...line.split(' '), '--', 'sh', '-c', SCRIPT];
    const tools = [[bin('watchmedo')], [process.execPath, CLI]];
    const results = await Promise.all(
      tools.map((tool) => restartingPaths([...tool, ...args], {}, expected)),
    );
    expect(results).toEqual([expected, expected]);
  },
);

test.each(['-R -p **/*.py', '-p **/*.py'])(
  'auto-restart %s covers the top folder',
  async (line) => {
    const rig = new Rig();
    const { reworker } = await rig.launch(['auto-restart', ...line.split(' ')]);
    expect(rig.change()).toBe((await rig.puppets.next()).source);
    expect(reworker.seen('warning')).toEqual([]);
  },
);

test.each([
  [
    'exec as a list',
    { 'nodemon.json': { exec: ['env', 'node', 'show.js', 'two words'] } },
    'ran two words',
  ],
  [
    'only scripts.start',
    { 'nodemon.json': {}, 'package.json': { scripts: { start: 'node show.js start' } } },
    'ran start',
  ],
])('nodemon.json with %s runs what nodemon runs', async (_, files, expected) => {
  const rig = new Rig({ ...files, 'show.js': 'console.log("ran", process.argv[2])' });
  for (const cli of [NODEMON, CLI]) {
    const tool = rig.start([], { cli, json: false });
    expect((await tool.printed(/^ran.*/m))[0]).toBe(expected);
  }
});

test.each([
  [{ watch: ['src'], ext: 'js,json', ignore: ['*.test.js'] }, 'src/a.js src/a.json'],
  [{ ext: 'py txt', ignore: ['tests/*', 'src/x/'] }, 'a.py B.PY a.txt src/a.py'],
  [
    { watch: ['src/**/*.py', 'a.txt'], ext: 'py', delay: 100 },
    'a.txt src/a.py src/x/a.py src/tests/a.py',
  ],
  [{ watch: ['src/**/*'], ext: 'js' }, 'src/a.js src/x/a.test.js'],
  [{ ext: 'py', ignore: ['tests'] }, 'a.py B.PY src/a.py src/x/a.py src/tests/a.py'],
  [
    { ext: 'js,py', watch: ['src'], ignore: ['*test*'] },
    'src/a.py src/a.js src/x/a.py src/x/a.test.js',
  ],
  [{ watch: ['src/x', 'a.js'], ext: '' }, 'a.js src/x/a.py src/x/a.test.js src/x/notes'],
])(
  'nodemon.json %j restarts on the same edits, but for the case of an extension',
  async (config, expected) => {
    const files = { 'nodemon.json': { ...config, exec: SCRIPT } };
    const wanted = [expected.replace('B.PY ', ''), expected];
    const tools = [NODEMON, CLI];
    const results = tools.map((tool, index) =>
      restartingPaths([process.execPath, tool], files, wanted[index]),
    );
    expect(await Promise.all(results)).toEqual(wanted);
  },
);

test("auto-restart has watchmedo's defaults: SIGINT, and a restart when the command ends", async () => {
  const rig = new Rig();
  const reworker = rig.start(['auto-restart', '--kill-after', '2.5', '--', 'sleep', '100']);
  await reworker.next('watching');
  rig.change();
  expect(await reworker.next('signalled')).toMatchObject({ signal: 'SIGINT' });
  expect(await rig.start(['auto-restart', 'true']).next('exited')).toMatchObject({
    next: 'restart',
  });
  expect(
    await rig.start(['auto-restart', '--no-restart-on-command-exit', 'true']).next('exited'),
  ).toMatchObject({
    next: 'wait',
  });
});
