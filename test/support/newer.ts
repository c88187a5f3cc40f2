// Other versions of Node and Python, which test/bed/extras/install.sh takes from conda-forge.
import { existsSync } from 'node:fs';
import { bed } from './bed/install.ts';
import { unmet } from './needs.ts';

export const NEWER = bed('extras/node_modules/.newer/bin');
/** With that Node first. REWORKER_TEST_NODE names the folder of another. */
export const NEWER_PATH = `${process.env.REWORKER_TEST_NODE ?? NEWER}:${process.env.PATH}`;

/** The folder of each Node that can hold a spare. */
export const NODES = { 22: bed('extras/node_modules/.node22/bin'), 24: NEWER };

/** Except for the free-threaded `3.13t`, each has the packages of test/bed/setup. */
export const pythonOf = (version) => bed(`extras/node_modules/.python${version}/bin/python3`);
/** REWORKER_TEST_PYTHONS may name others, separated by colons, which need the same packages. */
export const OTHER_PYTHONS =
  process.env.REWORKER_TEST_PYTHONS?.split(':').map((python) => [python, python]) ??
  ['3.9', '3.13', '3.14', '3.15'].map((version) => [version, pythonOf(version)]);

export function needsNewer(context) {
  if (!existsSync(pythonOf('3.15')))
    unmet(context, 'install micromamba, and run: node test/bed/install.js');
}
/** The oldest Node that reworker runs on. */
export const OLDEST_NODE = bed('extras/node_modules/.oldest-node/bin/node');
