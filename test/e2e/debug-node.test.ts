import { once } from 'node:events';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import WebSocket from 'ws';
import { acceptsConnections } from '../../src/util/net.ts';
import { attachInspector, inspectorUrl } from '../support/debug-clients.ts';
import { breakRhythm, nothingHappens } from '../support/inbox.ts';
import { freePort } from '../support/ports.ts';
import { ROOT } from '../support/project.ts';
import { PUPPET } from '../support/puppeteer.ts';
import { Rig, WORKER } from '../support/rig.ts';

const ownerOf = async (client) =>
  (await client.call('Runtime.evaluate', { expression: 'process.pid' })).result.value;

describe("the user's own flags", () => {
  test.each(['attached', 'paused'])(
    'a worker that is %s stops gracefully at a save, and the next has the port',
    async (state) => {
      const rig = new Rig();
      const port = await freePort();
      const { reworker, first } = await rig.launch(['-t', 'never'], {
        command: ['node', `--inspect=${port}`, PUPPET],
      });
      const client = await attachInspector(port, () => reworker.transcript());
      if (state === 'paused') {
        client.call('Runtime.evaluate', { expression: 'setTimeout(() => { debugger; })' });
        await client.event('Debugger.paused');
      }
      rig.change();
      const second = await rig.puppets.next();
      expect([first.signals(), reworker.seen('stopped')[0].status]).toEqual([['SIGTERM'], 0]);
      expect(await ownerOf(await attachInspector(port))).toBe(second.pid);
    },
  );

  test('a worker that has ended and waits for its client is replaced at a save', async () => {
    const rig = new Rig();
    const port = await freePort();
    const { reworker, first } = await rig.launch(['-t', 'never'], {
      command: ['node', `--inspect=${port}`, PUPPET],
    });
    await attachInspector(port);
    first.exit();
    await reworker.printed(/Waiting for the debugger to disconnect/);
    expect(rig.change()).toBe((await rig.puppets.next()).source);
  });

  test('--inspect-brk waits in every run', async () => {
    const rig = new Rig();
    const port = await freePort();
    const reworker = rig.start(['-t', 'never', '--', 'node', `--inspect-brk=${port}`, PUPPET]);
    await reworker.next('watching');
    for (let run = 0; run < 2; run++) {
      await reworker.next('started');
      await (await attachInspector(port)).event('Debugger.paused');
      rig.change();
    }
    await reworker.next('started');
  });

  test.each(['NODE_OPTIONS', '--env-file'])(
    'with --inspect in %s, the worker owns the port',
    async (place) => {
      const port = await freePort();
      const rig = new Rig({ '.env': `NODE_OPTIONS=--inspect=${port}` });
      const { first } = await (place === 'NODE_OPTIONS'
        ? rig.launch([], { env: { NODE_OPTIONS: `--inspect=${port}` } })
        : rig.launch(['--env-file', '.env']));
      expect(first.env.NODE_OPTIONS).toBe(`--inspect=${port}`);
      expect(await ownerOf(await attachInspector(port))).toBe(first.pid);
    },
  );

  test("an editor's auto-attach reaches every run unchanged, and does not hold up a restart", async () => {
    const rig = new Rig({
      'app.py': '',
      '../boot.cjs': 'if (/puppet/.test(process.argv[1])) require("inspector").open(0)',
    });
    const env = {
      NODE_OPTIONS: ` --require "${rig.path('../boot.cjs')}" `,
      VSCODE_INSPECTOR_OPTIONS: ':::{"inspectorIpc":"x"}',
    };
    const { reworker, first } = await rig.launch(['-t', 'never'], { env });
    await attachInspector(
      (await reworker.printed(/Debugger listening on ws:\/\/127.0.0.1:(\d+)/))[1],
    );
    rig.change();
    for (const run of [first, await rig.puppets.next()]) expect(run.env).toMatchObject(env);
  });

  test('a stranger on the debug port is named and left alone, and the start waits for the port', async () => {
    const rig = new Rig();
    const port = await freePort();
    const stranger = createServer().listen(port, '127.0.0.1');
    await once(stranger, 'listening');
    const reworker = rig.start(['--', 'node', `--inspect=${port}`, PUPPET]);
    expect((await reworker.next('warning')).message).toContain(`in use by pid ${process.pid}`);
    const refusal = rig.cli(['--debug', String(port), '--', ...WORKER]);
    expect([refusal.status, refusal.stderr]).toEqual([
      2,
      expect.stringContaining(`in use by pid ${process.pid}`),
    ]);
    expect(reworker.seen('started')).toEqual([]);
    stranger.close();
    await rig.puppets.next();
  });
});

describe('--debug', () => {
  const source = (version) => `const version = ${version};
console.log('booted', version);
process.on('SIGTERM', () => process.exit(0));
setInterval(() => {}, 1000);
`;

  async function setUp(command, file = 'worker.js') {
    const rig = new Rig({
      [file]: source(0),
      'package.json': { scripts: { work: 'node worker.js' } },
    });
    const port = await freePort();
    // These tests save the instant the worker is up, which is when tsx writes its cache. That looks like a restart loop.
    const env = { TSX_DISABLE_CACHE: '1' };
    const reworker = rig.start(['-t', 'never', '--debug', port, '--', ...command], { env });
    await Promise.all([reworker.printed(/booted 0/), reworker.next('watching')]);
    return {
      rig,
      port,
      reworker,
      client: await attachInspector(port, () => reworker.transcript()),
    };
  }

  const versionAt = async (client, { callFrames: [{ callFrameId }] }) =>
    (await client.call('Debugger.evaluateOnCallFrame', { callFrameId, expression: 'version' }))
      .result.value;

  test.each([
    ['node', ['node', 'worker.js']],
    ['npm run', ['npm', 'run', '-s', 'work']],
  ])(
    'behind %s: attach once, and a breakpoint in start-up code hits in 10 runs in a row',
    async (_name, command) => {
      const { rig, port, reworker, client } = await setUp(command);
      const url = await inspectorUrl(port);
      const { breakpointId } = await client.call('Debugger.setBreakpointByUrl', {
        urlRegex: 'worker\\.js$',
        lineNumber: 1,
      });
      for (let run = 1; run <= 10; run++) {
        await breakRhythm(run);
        rig.save('worker.js', source(run));
        const paused = await client.event('Debugger.paused');
        expect([paused.hitBreakpoints, await versionAt(client, paused)]).toEqual([
          [breakpointId],
          run,
        ]);
        // Every other save comes while the worker is paused.
        if (run % 2) continue;
        await client.call('Debugger.resume');
        await reworker.printed(new RegExp(`booted ${run}`));
      }
      const ids = client.all('Debugger.scriptParsed').map(({ scriptId }) => scriptId);
      expect(new Set(ids).size).toBe(ids.length);
      expect([await inspectorUrl(port), client.all('Runtime.executionContextDestroyed')]).toEqual([
        url,
        [],
      ]);
    },
  );

  test('behind tsx: a breakpoint in start-up code hits in 10 runs, each with its own source', async () => {
    const { rig, client } = await setUp(
      [join(ROOT, 'node_modules/.bin/tsx'), 'worker.ts'],
      'worker.ts',
    );
    await client.call('Debugger.setBreakpointByUrl', { urlRegex: 'worker\\.ts$', lineNumber: 0 });
    for (let run = 1; run <= 10; run++) {
      await breakRhythm(run);
      rig.save('worker.ts', source(run));
      const { scriptId } = (await client.event('Debugger.paused')).callFrames[0].location;
      expect((await client.call('Debugger.getScriptSource', { scriptId })).scriptSource).toContain(
        `version=${run};`,
      );
    }
  });

  test('a breakpoint set by script id carries over, and a removed one does not', async () => {
    const { rig, reworker, client } = await setUp(['node', 'worker.js']);
    const { scriptId } = client
      .all('Debugger.scriptParsed')
      .find(({ url }) => url.endsWith('worker.js'));
    const { breakpointId } = await client.call('Debugger.setBreakpoint', {
      location: { scriptId, lineNumber: 1 },
    });
    rig.save('worker.js', source(1));
    expect((await client.event('Debugger.paused')).hitBreakpoints).toEqual([breakpointId]);
    await client.call('Debugger.removeBreakpoint', { breakpointId });
    rig.save('worker.js', source(2));
    await reworker.printed(/booted 2/);
    expect(client.all('Debugger.paused')).toHaveLength(1);
  });

  test('a crash does not wait for the client, and a breakpoint set meanwhile hits in the next run', async () => {
    const { rig, reworker, client } = await setUp(['node', 'worker.js']);
    rig.save('worker.js', 'throw new Error("broken")');
    expect(await reworker.next('exited')).toMatchObject({ code: 1 });
    const set = client.call('Debugger.setBreakpointByUrl', {
      urlRegex: 'worker\\.js$',
      lineNumber: 1,
    });
    await nothingHappens(100);
    rig.save('worker.js', source(5));
    await set;
    expect(await versionAt(client, await client.event('Debugger.paused'))).toBe(5);
  });

  test("the program's own data passes unchanged", async () => {
    const { rig, reworker, client } = await setUp(['node', 'worker.js']);
    rig.save('worker.js', source(1));
    await reworker.printed(/booted 1/);
    const { result } = await client.call('Runtime.evaluate', {
      expression: '({ scriptId: "42" })',
      returnByValue: true,
    });
    expect(result.value).toEqual({ scriptId: '42' });
  });

  test('with no client the worker runs as usual, and sees none of our variables', async () => {
    const rig = new Rig();
    const { first } = await rig.launch(['--debug', await freePort()], {
      env: { NODE_OPTIONS: '--no-warnings' },
    });
    rig.change();
    for (const { env } of [first, await rig.puppets.next()]) {
      expect([env.NODE_OPTIONS, env.REWORKER_INSPECT]).toEqual(['--no-warnings', undefined]);
    }
  });

  test.each([
    ['--debug', ['node', '--env-file=.env', PUPPET]],
    ['--debug', ['npm', 'run', '-s', 'work']],
    ['--imports', ['node', '--env-file-if-exists', '.env', PUPPET]],
  ])("%s keeps the NODE_OPTIONS of Node's own env file: %j", async (flag, command) => {
    const rig = new Rig({
      '.env': 'NODE_OPTIONS="--title=from-file"',
      'package.json': { scripts: { work: `node --env-file .env '${PUPPET}'` } },
    });
    const { first } = await rig.launch(flag === '--debug' ? [flag, await freePort()] : [flag], {
      command,
    });
    expect([await first.run('process.title'), first.env.NODE_OPTIONS]).toEqual([
      'from-file',
      '--title=from-file',
    ]);
  });

  test('it listens on 127.0.0.1 alone, and refuses foreign hosts and unknown ids', async () => {
    const { port } = await setUp(['node', 'worker.js']);
    const url = await inspectorUrl(port);
    const status = async (host) =>
      (
        await once(get({ host: '127.0.0.1', port, path: '/json', headers: { host } }), 'response')
      )[0].resume().statusCode;
    expect(
      await Promise.all(
        ['localhost', `[::1]:${port}`, 'site.example', 'localhost.example:1'].map(status),
      ),
    ).toEqual([200, 200, 400, 400]);
    for (const socket of [
      () => new WebSocket(url.replace(/.$/, 'x')),
      () => new WebSocket(url, { headers: { host: 'site.example' } }),
    ]) {
      expect((await once(socket(), 'error'))[0].message).toContain('400');
    }
    expect(await acceptsConnections({ host: '127.0.0.2', port })).toBe(false);
  });

  test('an unknown runtime is refused before anything starts', async () => {
    const rig = new Rig({});
    const { status, stderr } = rig.cli([
      '--debug',
      String(await freePort()),
      '--',
      'touch',
      'started',
    ]);
    expect([status, rig.sh('ls')]).toEqual([2, '']);
    expect(stderr).toMatch(/cannot debug "touch": it is not a Python or Node program/);
  });
});
