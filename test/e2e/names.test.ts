// A queue is known whatever its folder and its interpreter are called. This runs on the model of macOS too.
import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needs, PYTHON } from '../support/needs.ts';
import { Rig } from '../support/rig.ts';

const HUEY = `import signal, sys, time
for each in (signal.SIGINT, signal.SIGTERM):
    signal.signal(each, lambda number, _: sys.exit(signal.Signals(number).name))
print("up", flush=True)
time.sleep(1000)`;

test.for(['python3', 'python3.13t', 'pypy3.11', 'Python'])(
  'under %s, in a folder with a space, Huey gets its own signal',
  async (name, context) => {
    needs(context, 'python3', 'procps');
    const rig = new Rig({ 'my env/bin/huey_consumer': HUEY }, 'My Project');
    symlinkSync(PYTHON, rig.path(`my env/bin/${name}`));
    const reworker = rig.start([
      '--',
      rig.path(`my env/bin/${name}`),
      rig.path('my env/bin/huey_consumer'),
      'app.huey',
    ]);
    await reworker.printed(/^up$/m);
    await reworker.stop('SIGTERM');
    expect(reworker.stderr).toMatch(/^SIGINT$/m);
  },
);
