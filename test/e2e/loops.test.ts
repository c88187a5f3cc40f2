import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Rig } from '../support/rig.ts';

test.for([
  ['at once', 'date +%N > state.json; exec sleep 100', 'state.json'],
  ['after a while', 'sleep 0.3; date +%N >> stamp.py; exec sleep 100', 'stamp.py'],
  ['under a new name', 'sleep 0.1; echo 1 > out/run-$$.json; exec sleep 100', 'out/run-*.json'],
  ['and exits', 'sleep 0.1; date +%N > state.json', 'state.json'],
])(
  'a worker that writes a watched file %s is slowed down, and a save still runs',
  async ([, script, name]) => {
    const rig = new Rig({ 'app.py': 'v0', 'out/x.json': '', 'stamp.py': '', 'state.json': '' });
    const reworker = rig.start(['--', 'sh', '-c', `cat app.py; ${script}`]);
    const held = await reworker.next('warning', ({ message }) =>
      message.includes('restarting in 2s'),
    );
    expect(held).toMatchObject({
      code: 'restart-loop',
      message: expect.stringContaining(`--ignore "${name}"`),
    });
    const next = await reworker.next('restarting', ({ time }) => time > held.time);
    expect(next.time - held.time).toBeGreaterThan(1900);
    await reworker.printed(new RegExp(rig.change()));
  },
);

/** Takes 60 steps of the worker's own time, each with a write to its log. */
const WORK = `(async () => {
  for (let step = 0; step < 60; step++) {
    await new Promise((resolve) => setTimeout(resolve, 10));
    puppet.fs.writeFileSync(process.pid + '.' + step + '.log', 'x');
  }
})()`;

test('a worker that is suspected of a loop is never paused to find out', async () => {
  const rig = new Rig();
  let { reworker, first: worker } = await rig.launch();
  const isSuspected = () => reworker.seen('warning').some(({ code }) => code === 'restart-loop');
  while (!isSuspected()) {
    await worker.run('void process.on("SIGCONT", () => puppet.fs.writeFileSync("../paused", ""))');
    await worker.run('puppet.fs.writeFileSync("app.py", String(process.pid))');
    worker = await rig.puppets.next();
  }
  expect(existsSync(rig.path('../paused'))).toBe(false);
});

test("someone who saves in step with the worker's own writes has every save run", async () => {
  const rig = new Rig();
  let { first: worker } = await rig.launch();
  for (let save = 0; save < 7; save++) {
    await worker.run(WORK);
    const saved = rig.change();
    worker = await rig.puppets.next();
    expect(worker.source).toBe(saved);
  }
});
