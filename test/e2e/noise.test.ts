// What the screen shows of a stack, for people.
import { expect, test } from 'vitest';
import { stackOf } from '../support/detached.ts';
import { until } from '../support/inbox.ts';
import { PYTHON } from '../support/needs.ts';
import { Rig, WORKER_LINE } from '../support/rig.ts';

const NAMES = ['a', 'b', 'c'];
const seen = (reworker, pattern, count) =>
  until(
    `${count} of ${pattern}`,
    () => reworker.stderr.match(pattern)?.length >= count,
    () => reworker.transcript(),
  );

test('one save is named once, and each worker gets one line', async () => {
  const rig = new Rig(stackOf(...NAMES));
  const reworker = rig.start(['-t', 'never'], { json: false });
  await Promise.all([reworker.printed(/watching/), ...NAMES.map((name) => rig.puppets.next(name))]);
  const before = reworker.stderr.length;
  rig.change();
  await seen(reworker, /after the save/g, 3);
  // A starved machine may add a line for a slow stop, or for a worker whose timer comes late.
  const lines = reworker.stderr
    .slice(before)
    .match(/(?<=reworker {2})(?!.*(too|to finish.*)$).+/gm);
  expect(lines[0]).toMatch(/^[a-c, ]+: app\.py changed · restarting$/);
  expect(lines.slice(1).sort()).toEqual(
    NAMES.map((name) =>
      expect.stringMatching(
        `^${name}: started pid \\d+ · seems to have booted · .* after the save$`,
      ),
    ),
  );
});

test.for([
  ['Python', 'py', (file) => [PYTHON, file], 'import shared', 'def (', /Traceback/g],
  ['Node', 'js', (file) => ['node', file], 'require("./shared")', 'def ( {{', /Node\.js v/g],
])(
  'a traceback of %s that three workers share is shown once',
  async ([, ext, run, code, broken, sign]) => {
    const workers = Object.fromEntries(
      NAMES.map((name) => [name, { command: run(`${name}.${ext}`) }]),
    );
    const scripts = Object.fromEntries(NAMES.map((name) => [`${name}.${ext}`, code]));
    const rig = new Rig({ ...scripts, [`shared.${ext}`]: broken, 'reworker.json': { workers } });
    const reworker = rig.start([], { json: false });
    await Promise.all([seen(reworker, /ended/g, 3), reworker.printed(/watching/)]);
    expect(reworker.stderr.match(sign)).toHaveLength(1);
    expect(
      reworker.stderr.match(/^[a-c] \| SyntaxError.* traceback as for [a-c] above/gm),
    ).toHaveLength(2);
    expect(rig.cli(['logs']).stdout.match(sign)).toHaveLength(3);

    rig.save(`shared.${ext}`, `${broken} `);
    await seen(reworker, /ended/g, 6);
    expect(reworker.stderr.match(sign), 'the next save shows it again').toHaveLength(2);
    const verbose = rig.start(['-v'], { json: false });
    await seen(verbose, /ended/g, 3);
    expect(verbose.stderr.match(sign)).toHaveLength(3);
  },
);

test('a worker that has never run is "starting", and one that has failed is "crashed"', async () => {
  const command = 'echo "ValueError: bad" >&2; echo bye >&2; exit 3';
  const workers = { a: { command, check: 'test -e ok.py' }, b: { command: 'true' } };
  const rig = new Rig({ 'reworker.json': { workers } });
  const reworker = rig.start([]);
  await Promise.all(['check-failed', 'exited', 'watching'].map((type) => reworker.next(type)));
  rig.save('ok.py', '');
  const restarts = [await reworker.next('restarting'), await reworker.next('restarting')];
  expect(restarts.map(({ worker, message }) => `${worker}: ${message}`).sort()).toEqual([
    'a: ok.py added · starting',
    'b: ok.py added · restarting',
  ]);
  await Promise.all([reworker.next('exited'), reworker.next('exited')]);
  expect(rig.cli(['status']).stdout).toBe(`a  crashed with status 3 · 1 start · ValueError: bad
b  idle · ended with status 0 · 2 starts
`);
  expect(JSON.parse(rig.cli(['status', '--json', 'a']).stdout).workers).toMatchObject([
    { state: 'idle', crashed: true, lastError: 'ValueError: bad' },
  ]);
});

test('under npm run, a line with the pid of the worker also has that of the run', async () => {
  const rig = new Rig({ 'app.py': 'v0', 'package.json': { scripts: { work: WORKER_LINE } } });
  const { reworker, first } = await rig.launch([], { command: ['npm', 'run', 'work'] });
  const { pid } = await reworker.next('started');
  await first.hold();
  rig.change();
  expect((await reworker.next('waiting')).message).toContain(`pid ${first.pid} under pid ${pid} `);
  rig.cli(['restart', '--now']);
  expect((await reworker.next('killing')).message).toContain(`${pid}`);
});
