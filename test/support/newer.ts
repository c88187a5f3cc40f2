// Node 24 and Python 3.13, which test/bed/extras/install.sh takes from conda-forge.
import { existsSync } from 'node:fs';
import { bed } from './bed/install.ts';
import { unmet } from './needs.ts';

export const NEWER = bed('extras/node_modules/.newer/bin');
/** With that Node first. REWORKER_TEST_NODE names the folder of another. */
export const NEWER_PATH = `${process.env.REWORKER_TEST_NODE ?? NEWER}:${process.env.PATH}`;

export function needsNewer(context) {
  if (!existsSync(NEWER)) unmet(context, 'install micromamba, and run test/bed/extras/install.sh');
}
