// The short form of the soak: a cold start of the same files is the judge of --preboot.
import { expect, test } from 'vitest';
import { soakPreboot } from '../../bench/soak-preboot.ts';
import { needsBed } from '../support/bed/install.ts';
import { bin } from '../support/bed/python.ts';
import { needsNewer, OTHER_PYTHONS } from '../support/newer.ts';

test.for([['of the system', bin('python')], ...OTHER_PYTHONS].map((row, at) => [...row, at + 1]))(
  'on Python %s, random edits give what a cold start does',
  { timeout: 240_000 },
  async ([, python, seed], context) => {
    needsBed(context);
    needsNewer(context);
    expect((await soakPreboot(seed, 20, python)).prebooted).toBeGreaterThan(2);
  },
);
