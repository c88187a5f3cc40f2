import { PACKAGES, works } from '../bed/system.js';

export { POSTGRES, PYTHON } from '../bed/system.js';

const found = new Map();

/** Skips the test if a Debian package is missing, or fails it in CI. */
export function needs(context, ...packages) {
  for (const name of packages) if (!found.has(name)) found.set(name, PACKAGES[name]());
  const missing = packages.filter((name) => !found.get(name));
  if (missing.length > 0) unmet(context, `install it with: apt-get install ${missing.join(' ')}`);
}

/** Skips the test for want of something that can be installed, or fails it in CI. */
export function unmet(context, advice) {
  if (process.env.CI === 'true') throw new Error(`a test dependency is missing; ${advice}`);
  // `npm test` has already named all that is missing, in one message.
  context.skip(advice);
}

/** Skips the test where the machine does not allow something, also in CI. */
export function needsToWork(context, what, ...command) {
  if (works(...command)) return;
  const reason = `this machine does not allow ${what}`;
  process.stderr.write(`skipped "${context.task.name}": ${reason}\n`);
  context.skip(reason);
}

/** The words to put before a command so that file modes hold for it: root may read everything until it gives that up. */
export function boundByModes(context) {
  const via =
    process.getuid() === 0 ? ['setpriv', '--bounding-set', '-dac_override,-dac_read_search'] : [];
  needsToWork(context, 'dropping capabilities', ...via, 'true');
  return via;
}
