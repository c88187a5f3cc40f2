import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { describe, expect, test } from 'vitest';
import { breakRhythm, nothingHappens, until } from '../support/inbox.ts';
import { setUpJobs } from '../support/jobs.ts';
import { startJsDebug } from '../support/js-debug.ts';
import { needs } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { processesIn } from '../support/processes.ts';
import { CLI, ROOT } from '../support/project.ts';
import { Rig } from '../support/rig.ts';

const TSX = join(ROOT, 'node_modules/.bin/tsx');
const LINE = 4;
/** The breakpoint is in start-up code. The handler lets the event loop run empty. */
const source = (version, padding = '') => `const timer = setInterval(() => {}, 1000);${padding}
process.on('SIGTERM', () => { clearInterval(timer); process.exitCode = 7; });
const version = ${version};
console.log('booted', version);
console.log('done');
export {};
`;

/** The configs in docs/debugging.md. */
const documented = (name) => {
  const blocks = readFileSync(join(ROOT, 'docs/debugging.md'), 'utf8').split(/```(?:json)?/);
  return JSON.parse(blocks.find((block) => block.includes(`"name": "${name}"`)));
};

const tsc = (rig) => rig.sh(`'${join(ROOT, 'node_modules/.bin/tsc')}' --noCheck`);
const PROJECTS = {
  JavaScript: { file: 'worker.js', command: ['node', 'worker.js'] },
  tsx: { file: 'worker.ts', command: [TSX, 'worker.ts'] },
  'tsc output': { file: 'src/worker.ts', command: ['node', 'dist/worker.js'], build: tsc },
};

function setUp(kind, type = 'module') {
  const { file, command, build = () => {} } = PROJECTS[kind];
  const compilerOptions = {
    module: 'nodenext',
    sourceMap: true,
    rootDir: 'src',
    outDir: 'dist',
    types: [],
  };
  const rig = new Rig({
    'package.json': { type },
    'tsconfig.json': { compilerOptions },
    [file]: source(0),
  });
  build(rig);
  const save = async (version, padding?) => {
    await breakRhythm(version);
    rig.save(file, source(version, padding));
    build(rig);
  };
  return {
    rig,
    file,
    save,
    words: [...(kind === 'tsc output' ? ['-w', 'dist'] : []), '--', ...command],
  };
}

/** js-debug hangs up without a reply. */
const pressStop = (session) =>
  void session.call('disconnect', { terminateDebuggee: true }).catch(() => {});

const untilBooted = (editor, version) =>
  until(
    'the boot',
    () => editor.output.includes(`booted ${version}`),
    () => editor.output,
  );

const untilAllEnded = (editor, rig) =>
  until(
    'all to end',
    () => processesIn(rig.dir).length === 0,
    () => editor.output,
  );

async function expectHit(editor, { rig, file }, version, line = LINE) {
  const hit = await editor.hit('version');
  expect(hit).toMatchObject({ value: String(version), line, file: rig.path(file) });
  await hit.resume();
}

async function attach(context, project) {
  const { rig, file, words } = project;
  const port = await freePort();
  const reworker = rig.start(['-t', 'never', '--debug', port, ...words]);
  const editor = await startJsDebug(context, rig, {
    path: file,
    line: LINE,
    transcript: () => reworker.transcript(),
  });
  await Promise.all([reworker.printed(/booted 0/), reworker.next('watching')]);
  await editor.start({ ...documented('Attach to the worker'), port });
  const session = await editor.sessions.take(
    'the session of the worker',
    ({ configuration }) => configuration.__pendingTargetId,
  );
  return { editor, session };
}

describe.for(Object.keys(PROJECTS))('%s', (kind) => {
  test('the attach config holds over saves', async (context) => {
    const project = setUp(kind);
    const { editor } = await attach(context, project);
    for (const version of [1, 2, 3]) {
      await project.save(version);
      await expectHit(editor, project, version);
    }
  });

  test.for(['reworker', 'npm run dev'])(
    'F5 on %s: every run hits, and restarts at once',
    async (how, context) => {
      const project = setUp(kind);
      const { rig, file, words } = project;
      const args = ['-t', 'never', ...words];
      rig.write('package.json', {
        type: 'module',
        scripts: { dev: `node '${CLI}' ${args.join(' ')}` },
      });
      const editor = await startJsDebug(context, rig, { path: file, line: LINE });
      const direct = how === 'reworker' && { runtimeExecutable: CLI, runtimeArgs: args };
      const session = await editor.start({
        ...documented('Worker, by F5'),
        console: 'internalConsole',
        ...direct,
      });
      for (const version of [0, 1, 2]) {
        await expectHit(editor, project, version);
        await untilBooted(editor, version);
        await project.save(version + 1);
      }
      await expectHit(editor, project, 3);
      pressStop(session);
      await untilAllEnded(editor, rig);
    },
  );
});

test('--inspect with "restart": true attaches to every run, and does not hold up a restart', async (context) => {
  const project = setUp('JavaScript');
  const { rig, file } = project;
  const port = await freePort();
  const reworker = rig.start(['-t', 'never', '--', 'node', `--inspect-wait=${port}`, file]);
  const editor = await startJsDebug(context, rig, {
    path: file,
    line: LINE,
    transcript: () => reworker.transcript(),
  });
  await editor.start({ request: 'attach', address: '127.0.0.1', port, restart: true });
  for (const version of [0, 1, 2]) {
    await expectHit(editor, project, version);
    await reworker.printed(new RegExp(`booted ${version}`));
    await project.save(version + 1);
    expect(await reworker.next('stopped')).toMatchObject({ status: 7 });
  }
});

test('F5 on a dev script that has --debug: every run hits', async (context) => {
  const project = setUp('JavaScript');
  const { rig, file } = project;
  const dev = `node '${CLI}' -t never --debug ${await freePort()} -- node ${file}`;
  rig.write('package.json', { type: 'module', scripts: { dev } });
  const editor = await startJsDebug(context, rig, { path: file, line: LINE });
  const session = await editor.start({
    ...documented('Worker, by F5'),
    console: 'internalConsole',
  });
  for (const version of [0, 1, 2]) {
    await expectHit(editor, project, version);
    await untilBooted(editor, version);
    if (version < 2) await project.save(version + 1);
  }
  pressStop(session);
  await untilAllEnded(editor, rig);
});

test.for(['tsx', 'tsc output'])(
  '%s in CommonJS: an edit above a breakpoint does not move it',
  async (kind, context) => {
    const project = setUp(kind, 'commonjs');
    const { editor, session } = await attach(context, project);
    const paddings = [
      ' let a = 1; a++; a++; a++; a++; a++; a++;',
      '',
      ' let b = 1;',
      ' let b = 1;\n\n',
    ];
    for (const [index, padding] of paddings.entries()) {
      const line = LINE + padding.split('\n').length - 1;
      if (line !== LINE) await editor.moveBreakpoint(session, line);
      await project.save(index + 1, padding);
      await expectHit(editor, project, index + 1, line);
    }
    await nothingHappens();
    expect(editor.stops.all).toHaveLength(paddings.length);
  },
);

test('Stop with "killBehavior": "polite" lets a BullMQ job finish', async (context) => {
  needs(context, 'redis-server', 'procps');
  const { rig, queue } = await setUpJobs('bullmq');
  symlinkSync(join(ROOT, 'node_modules'), rig.path('node_modules'));
  const editor = await startJsDebug(context, rig, { path: 'none.js', line: 1 });
  const session = await editor.start({
    ...documented('Worker, by F5'),
    ...{
      console: 'internalConsole',
      runtimeExecutable: CLI,
      runtimeArgs: ['--', 'node', 'worker.js'],
      env: queue.env,
    },
  });
  const orders = new Queue('orders', { connection: queue.redis });
  await orders.add('order', { number: 1, hold: true });
  await queue.reach('started', 1);
  pressStop(session);
  await nothingHappens(1500);
  await queue.release();
  expect(await queue.reach('done', 1)).toEqual(['1:v1']);
  await untilAllEnded(editor, rig);
  await orders.close();
});
