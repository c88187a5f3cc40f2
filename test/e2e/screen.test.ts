import { expect, test } from 'vitest';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { until } from '../support/inbox.ts';
import { Rig } from '../support/rig.ts';
import { REWORKER } from '../support/terminal.ts';
import { openTmux } from '../support/tmux.ts';

test('a save while the worker is in pudb brings back the screen and the cursor, and overwrites nothing', async (context) => {
  needsBed(context);
  const plain = (run) => `import time; print("run ${run}"); time.sleep(100)`;
  const rig = new Rig({ 'main.py': 'import pudb; pudb.set_trace(); print("never")' });
  const { screen, modes } = openTmux(
    context,
    rig,
    `echo before; exec ${REWORKER} ${bin('python')} main.py`,
  );
  await until('pudb', () => modes().startsWith('alternate 1 cursor 0'), screen);
  for (const run of [1, 2, 3]) {
    rig.save('main.py', plain(run));
    await until(`run ${run}`, () => screen().includes(`run ${run}\n`), screen);
    expect(modes()).toBe('alternate 0 cursor 1 mouse 0\n');
  }
  expect(screen()).toMatch(/^before\n[\s\S]*run 1\n[\s\S]*run 2\n[\s\S]*run 3\n/);
});
