import { expect, test } from 'vitest';
import { nothingHappens, until } from '../support/inbox.ts';
import { PYTHON } from '../support/needs.ts';
import { isAlive, processesIn, stateOf } from '../support/processes.ts';
import { Rig, WORKER, WORKER_LINE } from '../support/rig.ts';
import { openTerminal, REWORKER } from '../support/terminal.ts';

const BASH = ['bash', '--norc', '-i'];

test('breakpoint() and input() work in every run, with echo on', async (context) => {
  const script =
    'import readline, sys\nword = input("word? ")\nprint("tty", sys.stdout.isatty())\nbreakpoint()\npass\n';
  const rig = new Rig({ 'main.py': script });
  const terminal = await openTerminal(context, rig);
  terminal.type(`${REWORKER} ${PYTHON} main.py\n`);
  for (const word of ['one', 'two', 'three']) {
    await terminal.see(/word\? /);
    terminal.type(`${word}\n`);
    await terminal.see(new RegExp(`${word}\\s[^]*tty True[^]*\\(Pdb\\) `));
    terminal.type('p word.upper()\n');
    await terminal.see(new RegExp(`p word.upper\\(\\)[^]*'${word.toUpperCase()}'[^]*\\(Pdb\\) `));
    rig.change();
  }
  await terminal.see(/word\? /);
  terminal.type('\x03');
  await terminal.see(/prompt> /);
  expect(await terminal.echoes()).toBe(true);
});

test('modes are restored after a kill, and at exit', async (context) => {
  const rig = new Rig();
  const terminal = await openTerminal(context, rig);
  terminal.type(`PUPPET_HOLDS=1 ${REWORKER} -t 100ms ${WORKER_LINE}\n`);
  const echoOff =
    'void process.getBuiltinModule("child_process").execSync("stty -echo", { stdio: "inherit" })';
  await terminal.see(/watching/);
  await (await rig.puppets.next()).run(echoOff);
  expect(await terminal.echoes()).toBe(false);
  rig.change();
  const second = await rig.puppets.next();
  expect(await terminal.echoes()).toBe(true);
  await second.run(echoOff);
  terminal.type('\x03');
  await terminal.see(/prompt> /);
  expect(await terminal.echoes()).toBe(true);
});

test('one Ctrl-C under npm run is one signal, and a slow shutdown completes', async (context) => {
  // With exec, npm's relay reaches reworker as well as the terminal's own signal.
  const rig = new Rig({ 'package.json': { scripts: { dev: `exec ${REWORKER} ${WORKER_LINE}` } } });
  const terminal = await openTerminal(context, rig);
  terminal.type('npm run -s dev; echo "status $?"\n');
  const worker = await rig.puppets.next();
  await worker.hold();
  terminal.type('\x03');
  await terminal.see(/waiting for pid/);
  await nothingHappens(1000);
  worker.exit(0);
  await terminal.see(/prompt> /);
  expect(worker.signals()).toEqual(['SIGINT']);
  expect(terminal.screen()).not.toMatch(/killing/);
});

test('Ctrl-Z puts the worker to sleep, and fg wakes it', async (context) => {
  const rig = new Rig();
  const terminal = await openTerminal(context, rig, BASH);
  terminal.type(`${REWORKER} ${WORKER_LINE}\n`);
  const worker = await rig.puppets.next();
  for (let round = 0; round < 2; round++) {
    terminal.type('\x1a');
    await terminal.see(/Stopped.*prompt> /s);
    await until('the worker to sleep', () => stateOf(worker.pid) === 'T');
    terminal.type('fg\n');
    expect(await worker.run('"awake"')).toBe('awake');
  }
  rig.change();
  await rig.puppets.next();
});

test('in the background it restarts, and leaves the modes to the shell', async (context) => {
  const rig = new Rig();
  const terminal = await openTerminal(context, rig);
  terminal.type(`${REWORKER} sleep 100 &\n`);
  await terminal.see(/watching/);
  terminal.type('stty -echo; echo "quiet $?"\n');
  await terminal.see(/quiet 0/);
  rig.change();
  await terminal.see(/after the save/);
  const echoes = await terminal.echoes();
  terminal.type('kill $!; wait; echo "ended $?"\n');
  await terminal.see(/ended \d/);
  expect(echoes).toBe(false);
});

test('a resize reaches the worker', async (context) => {
  const rig = new Rig();
  const terminal = await openTerminal(context, rig);
  terminal.type(`${REWORKER} sh -c "${WORKER_LINE}; true"\n`);
  const worker = await rig.puppets.next();
  terminal.resize(30, 123);
  expect(await worker.signalled()).toBe('SIGWINCH');
  expect(await worker.run('process.stdout.columns')).toBe(123);
});

test('closing the window ends all gracefully, although nothing can be written', async (context) => {
  const rig = new Rig();
  const terminal = await openTerminal(context, rig, BASH);
  terminal.type(`sh -c "trap : HUP; ${REWORKER} ${WORKER_LINE}; echo \\$? > status"\n`);
  const worker = await rig.puppets.next();
  await worker.hold();
  await terminal.close();
  expect(await worker.signalled()).toBe('SIGTERM');
  await nothingHappens(1300);
  expect(isAlive(worker.pid)).toBe(true);
  await worker.run('void [0, 1, 2].map((fd) => puppet.fs.closeSync(fd))');
  worker.exit(4);
  await until('all to end', () => processesIn(rig.dir).length === 0);
  expect([rig.read('status'), worker.signals()]).toEqual(['4\n', ['SIGTERM']]);
});

test.for([
  ['', true],
  ['NO_COLOR=1', false],
])(
  'on a terminal with %j, colour is %s, and --clear clears',
  async ([variable, isColoured], context) => {
    const rig = new Rig();
    const terminal = await openTerminal(context, rig);
    terminal.type(`${variable} ${REWORKER} --clear sleep 100\n`);
    await terminal.see(/watching/);
    expect(terminal.screen().includes('\x1b[')).toBe(isColoured);
    rig.change();
    await terminal.see(/restarting/);
    expect(terminal.screen()).toContain('\x1b[2J');
  },
);

test("stdin is the worker's, and its end does not end reworker", async () => {
  const rig = new Rig();
  const reworker = rig.start(['--', 'sh', '-c', 'read line; echo "got $line"; exec sleep 100']);
  reworker.child.stdin.write('one\n');
  await Promise.all([reworker.printed(/got one/), reworker.next('watching')]);
  rig.change();
  await reworker.next('stopped');
  reworker.child.stdin.end('two\n');
  await reworker.printed(/got two/);
  rig.change();
  await reworker.printed(/got \n/);
});

test('a closed stdin makes no difference', async () => {
  const rig = new Rig();
  await rig.launch([], { via: ['sh', '-c', 'exec "$@" <&-', 'sh'], command: WORKER });
  expect(rig.change()).toBe((await rig.puppets.next()).source);
});

test.each([
  ['one worker', 'yes'],
  ['one worker, with the log in the pipe too', 'yes 2>&1'],
  ['several workers', ''],
])('a closed output pipe ends the pipeline: %s', (_name, command) => {
  const rig = new Rig({ Procfile: 'a: yes\nb: sleep 100\n' });
  expect(rig.sh(`timeout -k 1 30 sh -c "${REWORKER} -q ${command} | head -1" 2>/dev/null`)).toMatch(
    /y\n$/,
  );
  expect(processesIn(rig.dir)).toEqual([]);
});
