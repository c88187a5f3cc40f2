import { join, relative } from 'node:path';
import { statOrNothing } from '../../src/util/paths.ts';
import { readFingerprint } from '../../src/watch/fingerprint.ts';
import { Rules } from '../../src/watch/rules/rules.ts';
import { Watcher } from '../../src/watch/watcher.ts';
import { until } from './inbox.ts';

/** How to make a watcher choose each source. */
export const SOURCES = {
  chokidar: {},
  'fs.watch': { large: { files: -1, folders: -1 } },
  polling: { poll: { poll: true, pollInterval: 10 } },
};

export const rulesFor = (cwd, options = {}) =>
  new Rules({ cwd, watch: [], ignore: [], gitignore: true, ...options });

/** A watcher whose changes are summed up: `net()` gives what a restart would be told since the last `reset()`. */
export async function watch(cwd, { rules = {}, poll = {}, ...options } = {}) {
  const changes = new Map();
  const events = [];
  const onChange = ({ path, before, after }) => {
    const name = relative(cwd, path);
    changes.set(name, { before: changes.has(name) ? changes.get(name).before : before, after });
  };
  // Files written within the last tick of the file clock would count as edits made after the start.
  await new Promise((resolve) => setTimeout(resolve, 2));
  const watcher = new Watcher({
    cwd,
    emit: (event) => events.push(event),
    onRefusal: (error) => events.push(error),
    ...options,
  });
  await watcher.subscribe([{ rules: rulesFor(cwd, rules), onChange }], poll);
  const net = () =>
    [...changes]
      .filter(([, { before, after }]) => before !== after)
      .map(
        ([path, { before, after }]) =>
          `${before === undefined ? '+' : after === undefined ? '-' : '~'}${path}`,
      )
      .sort();
  // A file that is written twice is "added" after the first write already, and the second must not be left to the next wait.
  const hasLastContents = () =>
    [...changes].every(([name, { after }]) => {
      const stats = statOrNothing(join(cwd, name));
      return (
        after ===
        (stats?.isFile() ? readFingerprint(join(cwd, name), stats).print.content : undefined)
      );
    });
  return {
    watcher,
    events,
    net,
    /** Waits until exactly these changes have been reported, and starts afresh. */
    async reports(...expected) {
      const wanted = expected.sort().join(' ');
      await until(
        `the changes ${wanted}`,
        () => net().join(' ') === wanted && hasLastContents(),
        () => `but got ${net().join(' ')}`,
      );
      changes.clear();
    },
  };
}
