// The short form of the soak: a cold start of the same files is the judge of --preboot.
import { expect, test } from 'vitest';
import { soakPreboot } from '../../bench/soak-preboot.ts';
import { needsBed } from '../support/bed/install.ts';
import '../support/bed/python.ts';
import { PYTHON } from '../support/needs.ts';
import { NEWER, needsNewer } from '../support/newer.ts';

test.for([
  ['3.11', 1, PYTHON],
  ['3.13', 2, `${NEWER}/python3`],
])(
  'on Python %s, random edits give what a cold start does',
  { timeout: 240_000 },
  async ([, seed, python], context) => {
    needsBed(context);
    needsNewer(context);
    expect((await soakPreboot(seed, 25, python)).prebooted).toBeGreaterThan(2);
  },
);
