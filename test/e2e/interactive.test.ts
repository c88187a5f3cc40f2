// -I in tmux. dash is the shell, because it leaves the terminal's modes as it finds them.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { nothingHappens, until } from '../support/inbox.ts';
import { ON_CELERY, sender, setUpJobs } from '../support/jobs.ts';
import { needs } from '../support/needs.ts';
import { script } from '../support/probed.ts';
import { childLike, childrenOf, isAlive, processesIn, stateOf } from '../support/processes.ts';
import { virtualenv } from '../support/python.ts';
import { CELERY_WORKER, needsQueues } from '../support/queue.ts';
import { Rig, WORKER, WORKER_LINE, withoutKoffi } from '../support/rig.ts';
import { REWORKER } from '../support/terminal.ts';
import { openTmux } from '../support/tmux.ts';

const worker = (name, keys = {}) => ({ command: [...WORKER, name], ...keys });
const OTHERS = { web: worker('web'), mail: worker('mail') };

async function launch(context, rig, { words = '', env = {} } = {}) {
  const window = openTmux(context, rig, "PS1='prompt> ' exec sh -i", env);
  const tty = window.tmux('display', '-p', '#{pane_tty}').trim();
  const stty = () => execFileSync('stty', ['-F', tty, '-g'], { encoding: 'utf8' });
  await window.see(/prompt> /);
  const before = stty();
  window.press(`${REWORKER} -I ${words}`, 'Enter');
  await window.see(/watching/);
  const status = () => JSON.parse(rig.cli(['status', '--json']).stdout).workers;
  const pid = (await until('the socket', () => rig.cli(['status']).status === 0 && status()))[0]
    .reworkerPid;
  const isSane = () => stty() === before && window.modes() === 'alternate 0 cursor 1 mouse 0\n';
  let attachments = 0;
  const attach = async (digit) => {
    window.press(digit);
    await window.see(new RegExp(`(typing into.*){${++attachments}}`, 's'));
  };
  return {
    ...window,
    pid,
    status,
    attach,
    sane: () => until('a sane terminal', isSane, window.screen),
  };
}

const stack = (third, files = {}) =>
  new Rig({ 'app.py': 'v0', 'reworker.json': { workers: { ...OTHERS, third } }, ...files });

test.for([
  ['pdb', 'n = 6\nbreakpoint()\nn = n', /third \| \(Pdb\) /, 'p n * 7'],
  ['ipdb', 'import ipdb\nn = 6\nipdb.set_trace()\nn = n', /third \| ipdb>/, 'p n * 7'],
  ['input()', 'print(int(input("How many? ")) * 7)', /third \| How many\? /, '6'],
  ['getpass', 'import getpass\nprint(len(getpass.getpass()) * 7)', /third \| Password: /, 'secret'],
  ['irb', 'n = 6\nbinding.irb', /third \| irb\(main\)/, 'n * 7'],
])(
  'beside two other workers, %s shows its prompt and can be answered',
  async ([name, main, prompt, answer], context) => {
    needs(context, 'ruby');
    needsBed(context);
    const rig = stack({ command: [name === 'irb' ? 'ruby' : bin('python'), 'main'] }, { main });
    const window = await launch(context, rig);
    await window.see(prompt);
    if (/db|irb/.test(name)) await window.see(/third: .*To answer it, press 3/);
    await window.attach('3');
    window.press(answer, 'Enter');
    await window.see(/^(=> )?42 *$/m);
    expect(window.screen()).not.toMatch(/secret|restarting|paused|WARNING/);
    window.press('C-]', 'q');
    await window.see(/stopping.*prompt> /s);
    await window.sane();
  },
);

test("a run has /dev/tty, colours and the window's size, and its own environment", async (context) => {
  needs(context, 'ruby');
  const main = `require "io/console"
trap("WINCH") { puts "size #{IO.console.winsize}" }
File.write("/dev/tty", "size #{IO.console.winsize}, \\e[31mred\\e[0m #{$stdout.tty?}\\n")
sleep`;
  const rig = stack({ command: ['ruby', 'main'] }, { main });
  const window = await launch(context, rig, { env: { NODE_OPTIONS: '--no-warnings' } });
  await window.see(/third \| size \[40, 150\], red true/);
  expect(window.tmux('capture-pane', '-p', '-e')).toContain('\x1b[31mred');
  window.tmux('resize-window', '-x', '120', '-y', '30');
  await window.see(/third \| size \[30, 120\]/);
  const { env } = await rig.puppets.next('web');
  expect([
    env.NODE_OPTIONS,
    Object.keys(env).filter((name) => /REWORKER|CHANNEL|UNBUFFERED/.test(name)),
  ]).toEqual(['--no-warnings', []]);
});

test('the keys, of which an arrow or a function key is none', async (context) => {
  const rig = stack(worker('third'));
  const window = await launch(context, rig);
  const first = await rig.puppets.next('web');
  // F3 ends in R, and F5 holds a 1.
  window.press('F3', 'F5', 'C-Up', '?');
  await window.see(/r restart.*q quit\n.*1 web · 2 mail · 3 third/);
  window.press('p');
  await window.see(/third: paused/);
  rig.change();
  expect(rig.cli(['status', '--wait']).stderr).toMatch(/paused on old code/);
  window.press('s');
  await window.see(/web +running as pid \d+ · OLD CODE · paused · 1 start/);
  expect(first.signals()).toEqual([]);
  window.press('p');
  const second = await rig.puppets.next('web');
  await second.hold();
  window.press('r');
  await second.signalled();
  window.press('R');
  await rig.puppets.next('web');
  await window.see(/killing pid/);
  window.press('c');
  await until('a clear screen', () => !window.screen().includes('killing'), window.screen);
  window.press('q');
  await window.see(/prompt> /);
  await window.sane();
});

test("while one worker has the screen, the others' output waits within a bound, and none is lost", async (context) => {
  const rig = stack(worker('third'));
  const window = await launch(context, rig);
  const [web, third] = [await rig.puppets.next('web'), await rig.puppets.next('third')];
  window.tmux('pipe-pane', `cat > '${rig.path('../shown')}'`);
  await window.attach('3');
  const flood =
    'for (let n = 0; n < 12_000; n++) console.log(n, ".".repeat(999)), puppet.fs.writeFileSync("../count", String(n))';
  rig.write('../count', '');
  const flooded = web.run(`(() => { ${flood} })()`);
  await until('the flood to be held up', async () => {
    const before = rig.read('../count');
    await nothingHappens(500);
    return Number(before) > 1000 && rig.read('../count') === before;
  });
  await third.run('console.log("mine")');
  await window.see(/^mine/m);
  expect([Number(rig.read('../count')) < 11_000, window.screen().includes('web   |')]).toEqual([
    true,
    false,
  ]);
  window.press('C-]');
  await flooded;
  await until(
    'the last line',
    () => rig.read('../shown').includes(' 11999 .') || rig.read('../shown').includes('11999\x1b'),
  );
  const numbers = [...rig.read('../shown').matchAll(/(\d+)(?:.\[39m)? \.{999}\r/g)].map(
    ([, number]) => Number(number),
  );
  expect(numbers.slice(0, 11_999)).toEqual([...Array(11_999).keys()]);
});

test.for([
  'r',
  'q',
  'Ctrl-C',
  'Ctrl-C while attached',
  'a closed window',
  'SIGKILL',
  'SIGKILL while attached',
])('a Celery job in hand finishes at %s, and the terminal is left sane', async (end, context) => {
  needsQueues(context);
  const { rig, queue, env } = await setUpJobs('shop');
  rig.write('reworker.json', {
    workers: { ...OTHERS, celery: { command: [...CELERY_WORKER, '-c', '1', '-Q', 'orders'] } },
  });
  const window = await launch(context, rig, { env });
  await queue.sendTask([1, true]);
  await queue.reach('started', 1);
  await window.see(/received/);
  const { pid } = window.status()[2];
  const [holders] = [childrenOf(window.pid)];
  await until('Celery to be at rest', () =>
    processesIn(rig.dir).every((each) => stateOf(each) === 'S'),
  );
  if (end.endsWith('attached')) await window.attach('3');
  if (end.startsWith('SIGKILL')) process.kill(window.pid, 'SIGKILL');
  else if (end === 'a closed window') window.tmux('kill-server');
  else window.press(end.startsWith('Ctrl-C') ? 'C-c' : end);
  await nothingHappens(1500);
  await queue.release();
  expect(await queue.reach('done', 1)).toEqual(['1:v1']);
  await until('Celery to end', () => !isAlive(pid), window.screen);
  if (end === 'r') window.press('q');
  await until(
    "reworker's helpers to end",
    () => ![window.pid, ...holders].some(isAlive),
    window.screen,
  );
  expect(await queue.list('started')).toEqual(['1']);
  if (end !== 'a closed window') await window.sane();
});

test('after a SIGKILL of reworker, a worker that prints much still gets to its end', async (context) => {
  const rig = new Rig();
  const window = await launch(context, rig, { words: WORKER_LINE });
  const run = await rig.puppets.next();
  await run.hold();
  process.kill(window.pid, 'SIGKILL');
  await run.signalled();
  await run.run('console.log("x".repeat(1e6))');
  expect(run.signals()).toEqual(['SIGTERM']);
  run.exit(0);
});

test('a shell that ends before its worker hangs nothing up', async (context) => {
  const rig = new Rig();
  await launch(context, rig, { words: `sh -c "${WORKER_LINE} & sleep 1"` });
  const run = await rig.puppets.next();
  await nothingHappens(1500);
  expect(await run.run('puppet.fs.openSync("/dev/tty", "w") > 0')).toBe(true);
  rig.change();
  await rig.puppets.next();
  expect(run.signals()).toEqual(['SIGTERM']);
});

test('Ctrl-Z puts all to sleep with a sane terminal, and after fg the keys work', async (context) => {
  const rig = stack(worker('third'));
  const window = await launch(context, rig);
  const web = await rig.puppets.next('web');
  window.press('C-z');
  await until('all to sleep', () => [web.pid, window.pid].every((pid) => stateOf(pid) === 'T'));
  await window.sane();
  window.press('bg', 'Enter');
  await until('the worker to wake', () => stateOf(web.pid) !== 'T');
  window.press('echo "in $((1 + 1))"', 'Enter');
  await window.see(/^in 2/m);
  await window.sane();
  window.press('fg', 'Enter');
  await window.see(/fg\n.*-I/);
  window.press('r');
  await rig.puppets.next('web');
});

test('a single worker is shown as it is, and a stop in pudb leaves the screen sane', async (context) => {
  needsBed(context);
  const rig = new Rig({ 'main.py': 'import pudb; pudb.set_trace(); print("never")' });
  const window = await launch(context, rig, {
    words: `sh -c "sleep 1; exec ${bin('python')} main.py"`,
  });
  await until('pudb', () => window.modes().startsWith('alternate 1'), window.screen);
  rig.save('main.py', 'import time; print("second"); time.sleep(100)');
  await window.see(/^second$/m);
  expect(window.modes()).toBe('alternate 0 cursor 1 mouse 0\n');
});

test('a warm run has a terminal too, and the keys go to it and not to the next spare', async (context) => {
  const main = script('json').replace(
    /import puppet.*/s,
    'print("up", rules.V)\nprint("got", input(), flush=True)\ninput()',
  );
  const rig = new Rig({ 'main.py': main, 'rules.py': 'V = 0' });
  const window = await launch(context, rig, {
    words: `--warm --ready ^up ${virtualenv(rig).python} main.py`,
  });
  const hasSpare = () => until('a spare', () => window.status()[0].spare?.warm, window.screen);
  await hasSpare();
  rig.save('rules.py', 'V = 1');
  await window.see(/warm.*up 1/s);
  await hasSpare();
  await window.attach('1');
  window.press('this', 'Enter');
  await window.see(/got this/);
});

test('a command that cannot run is an error, as without -I', async (context) => {
  const window = openTmux(
    context,
    new Rig(),
    `${REWORKER} -I no-such-program; echo "status $?"; exec sleep 100`,
  );
  await window.see(/cannot run "no-such-program".*status 127/s);
});

test('without the native part there are the keys alone', async (context) => {
  const rig = stack(worker('third'));
  const window = await launch(context, rig, { env: withoutKoffi(rig) });
  expect(await (await rig.puppets.next('web')).run('process.stdout.isTTY')).toBe(null);
  window.press('1', 'r');
  await window.see(/needs Linux, macOS or WSL, and the optional koffi/);
  await rig.puppets.next('web');
});

test('with no terminal the flag says so once, and does nothing', async () => {
  const rig = new Rig();
  const { reworker } = await rig.launch(['-I']);
  rig.change();
  await (await rig.puppets.next()).run('puppet.fs.writeSync(1, "plain")');
  await reworker.stop();
  expect([reworker.stdout, reworker.seen('warning')]).toMatchObject([
    'plain',
    [{ code: 'no-terminal' }],
  ]);
});

test('a terminal that does not read holds up no reload, and one line says so afterwards', async (context) => {
  const rig = stack({ command: ['yes'] });
  const window = await launch(context, rig, { words: '--only web,mail' });
  const first = await rig.puppets.next('web');
  window.press('C-s');
  await nothingHappens(200);
  await first.run('console.log("unread")');
  for (let round = 0; round < 2; round++) {
    const saved = rig.change();
    expect((await rig.puppets.next('web')).source).toBe(saved);
  }
  await nothingHappens(5500);
  expect([window.status().length, window.screen().includes('unread')]).toEqual([2, false]);
  window.press('C-q');
  await window.see(/unread.*restarting.*the terminal has read nothing for 5/s);
});

test('the master of a terminal never blocks, even if the spawn has made it do so', async (context) => {
  // libuv does that on macOS, to every descriptor that it hands on. On Linux it does so only to the first three.
  const asOnMacos = `const processes = require('node:child_process'), { spawn } = processes;
processes.spawn = (file, args, options) => {
  if (/holder/.test(args[0])) processes.spawnSync('/bin/true', { stdio: [options.stdio.at(-2), 'ignore', 'ignore'] });
  return spawn(file, args, options);
};`;
  const rig = new Rig({ 'app.py': '', '../model.cjs': asOnMacos });
  const env = { NODE_OPTIONS: `--require ${rig.path('../model.cjs')}` };
  const window = await launch(context, rig, { words: WORKER_LINE, env });
  const folder = `/proc/${window.pid}`;
  const master = readdirSync(`${folder}/fd`).find((fd) =>
    readlinkSync(`${folder}/fd/${fd}`).endsWith('ptmx'),
  );
  const flags = Number.parseInt(
    /flags:\s*(\d+)/.exec(readFileSync(`${folder}/fdinfo/${master}`, 'utf8'))[1],
    8,
  );
  expect(flags & 0o4000).toBe(0o4000);
  rig.change();
  await window.see(/started pid.*started pid/s);
});

test('a holder that is stopped holds up no reload, and one that is killed gets a line', async (context) => {
  const rig = new Rig();
  const window = await launch(context, rig, { words: WORKER_LINE });
  await rig.puppets.next();
  process.kill(childLike(window.pid, /holder-main/), 'SIGSTOP');
  rig.change();
  await rig.puppets.next();
  await window.see(/started pid.*started pid/s);
  process.kill(childLike(window.pid, /holder-main/), 'SIGKILL');
  await window.see(/terminal open was killed.*may have lost its job/s);
  rig.change();
  await rig.puppets.next();
});

test("a word that is typed at pdb before the worker's digit goes to pdb", async (context) => {
  const rig = stack({ command: ['python3', 'main'] }, { main: 'n = 6\nbreakpoint()\nn = n' });
  const window = await launch(context, rig);
  await window.see(/To answer it, press 3/);
  window.press('print(n * 7)', 'Enter');
  await window.see(/^42 *\n\(Pdb\)/m);
  expect(window.screen()).not.toMatch(/restarting|paused|stopping/);
  window.press('C-]', 'r');
  await window.see(/on request/);
});

test("under --overlap, the keys stay with an old Celery's pdb, and none reaches the new run", async (context) => {
  needsQueues(context);
  const jobs = await setUpJobs('queues');
  const { rig, queue, env } = jobs;
  rig.edit('ledger.py', '    while hold', '    breakpoint()\n    while hold');
  const words = `--overlap -- ${bin('python')} ${ON_CELERY.join(' ')} -P solo`;
  const window = await launch(context, rig, { words, env });
  const send = sender(jobs, 'on_celery');
  await send(1);
  await window.see(/\(Pdb\)/);
  rig.edit('rules.py', 'v1', 'v2');
  await window.see(/Warm shutdown.* ready\./s);
  await window.attach('1');
  window.press('p number * 42', 'Enter');
  await window.see(/] 42 *$/m);
  window.press('c', 'Enter');
  expect(await queue.reach('done', 1)).toEqual(['1:v1']);
  await send(2);
  await queue.reach('started', 2);
  await nothingHappens();
  expect([await queue.list('done'), /] 84 *$/m.test(window.screen())]).toEqual([['1:v1'], false]);
  window.press('c', 'Enter');
  await queue.reach('done', 2);
});

test.for(['-I', ''])(
  'SIGINT brings back the pdb that a worker was in earlier, and a line says so: %j',
  async (flag, context) => {
    const main =
      'import time\nbreakpoint()\nprint("working", flush=True)\nwhile True:\n    time.sleep(0.1)';
    const window = openTmux(
      context,
      new Rig({ main }),
      `${REWORKER} ${flag} -t never python3 main; echo over; exec sleep 100`,
    );
    await window.see(/\(Pdb\)/);
    window.press('c', 'Enter');
    await window.see(/working/);
    window.press('C-c');
    await window.see(/waiting for pid.*waiting for keys, as at a prompt of pdb/s);
    window.press('q', 'Enter');
    await window.see(/over/);
  },
);
