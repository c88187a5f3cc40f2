// Installs the npm package and the wheel, and with each reloads a worker and stops it. It runs on any system.
//
//   npm run smoke                        builds both first
//   node test/smoke/smoke.js FILE…       takes a .tgz or a .whl that is built already
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { on, once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const HERE = dirname(fileURLToPath(import.meta.url));
const IS_WINDOWS = process.platform === 'win32';
const PYTHON = process.env.REWORKER_TEST_PYTHON ?? (IS_WINDOWS ? 'python' : 'python3');
/** npm's own script, since Node does not start npm.cmd without a shell. */
const NPM = [
  process.env.npm_execpath ?? '',
  join(process.execPath, '../node_modules/npm/bin/npm-cli.js'),
  join(process.execPath, '../../lib/node_modules/npm/bin/npm-cli.js'),
].find(existsSync);
const PATIENCE_MS = 60_000;

const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_|PYTHONDONTWRITE)/.test(name)),
);
const run = (cwd, file, ...args) =>
  execFileSync(file, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe'] });
const scratch = mkdtempSync(join(tmpdir(), 'reworker-smoke-'));

/** Returns a function that gives the path of one of the virtualenv's programs. */
function makeVenv(folder) {
  run(folder, PYTHON, '-m', 'venv', '.venv');
  return (name) => join(folder, '.venv', IS_WINDOWS ? `Scripts/${name}.exe` : `bin/${name}`);
}

function build() {
  const [root, out] = [join(HERE, '../..'), join(scratch, 'built')];
  mkdirSync(out);
  run(root, process.execPath, NPM, 'pack', '--pack-destination', out);
  run(root, makeVenv(scratch)('pip'), 'wheel', '--no-deps', '--wheel-dir', out, '.');
  return readdirSync(out).map((name) => join(out, name));
}

/** Each of the two returns reworker's command, the worker's command, and how to save a version of the worker's code. */
function installTarball(file, project) {
  writeFileSync(join(project, 'package.json'), '{}');
  run(
    project,
    process.execPath,
    NPM,
    'install',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    file,
  );
  return {
    reworker: [process.execPath, 'node_modules/reworker/bin/reworker.js'],
    worker: [process.execPath, 'worker.cjs'],
    save: (version) =>
      writeFileSync(join(project, 'version.cjs'), `module.exports = '${version}';\n`),
  };
}

function installWheel(file, project) {
  const program = makeVenv(project);
  run(project, program('pip'), 'install', file);
  return {
    reworker: [program('reworker')],
    worker: [program('python'), 'worker.py'],
    save: (version) => writeFileSync(join(project, 'version.py'), `VERSION = "${version}"\n`),
  };
}

/** Each worker connects to this server, sends its version, and says "drained" if it has had time to finish. */
async function listenForWorkers(signal) {
  const server = createServer().listen(0, '127.0.0.1').unref();
  const connections = on(server, 'connection', { signal });
  await once(server, 'listening');
  const next = async () => {
    const [socket] = (await connections.next()).value;
    const said = [];
    const lines = createInterface({ input: socket }).on('line', (line) => said.push(line));
    // A killed worker may reset the connection.
    lines.on('error', () => {});
    const gone = new Promise((done, fail) => {
      socket.once('close', () => done(said));
      signal.addEventListener('abort', () => fail(new Error('a worker is still running')));
    });
    await once(lines, 'line', { signal });
    return { said, gone };
  };
  return { port: server.address().port, next };
}

async function smoke(file) {
  const project = mkdtempSync(join(scratch, 'my project-'));
  for (const name of ['worker.cjs', 'worker.py']) cpSync(join(HERE, name), join(project, name));
  const { reworker, worker, save } = (file.endsWith('.whl') ? installWheel : installTarball)(
    file,
    project,
  );
  save('v1');
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const workers = await listenForWorkers(signal);
  // SIGINT is the one stop signal that every system has.
  const [program, ...args] = [
    ...reworker,
    '--signal',
    'SIGINT',
    '--',
    ...worker,
    String(workers.port),
  ];
  const child = spawn(program, args, { cwd: project, env, stdio: ['ignore', 'pipe', 'pipe'] });
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => console.log(String(chunk).trimEnd()));
  const ended = once(child, 'exit', { signal });
  try {
    const first = await workers.next();
    save('v2');
    assert.deepEqual(await first.gone, ['v1', 'drained']);
    const second = await workers.next();
    child.kill();
    // On Windows that is a kill, which has to take the worker along.
    assert.deepEqual(await second.gone, IS_WINDOWS ? ['v2'] : ['v2', 'drained']);
    const [status] = await ended;
    if (!IS_WINDOWS) assert.equal(status, 0);
  } finally {
    child.kill('SIGKILL');
  }
  console.log(`ok: ${file} on ${process.platform}`);
}

try {
  const given = process.argv.slice(2).map((path) => resolve(path));
  for (const file of given.length > 0 ? given : build()) await smoke(file);
} finally {
  rmSync(scratch, { recursive: true, force: true, maxRetries: 10 });
}
