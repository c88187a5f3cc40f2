// Runs the unit tests of the Python agent, which are beside this file.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needs, PYTHON, unmet } from '../support/needs.ts';
import { OTHER_PYTHONS } from '../support/newer.ts';
import { cleanEnv, ROOT } from '../support/project.ts';

test.for([['of the system', PYTHON], ...OTHER_PYTHONS])('on Python %s', ([, python], context) => {
  if (python === PYTHON) needs(context, 'python3');
  else if (!existsSync(python))
    unmet(context, 'install micromamba, and run: node test/bed/install.js');
  const env = cleanEnv({ PYTHONPATH: `${ROOT}python/probe` });
  // Without -S, Python would run the agent's sitecustomize, which takes its folder off the path.
  const words = ['-S', '-B', '-m', 'unittest', 'discover', `${ROOT}test/agent`];
  const { status, stderr } = spawnSync(python, words, { env, encoding: 'utf8' });
  expect([status, stderr]).toEqual([0, expect.stringMatching(/Ran \d\d+ tests.*OK/s)]);
});
