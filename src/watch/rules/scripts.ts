import { resolve } from 'node:path';
import { commandsIn, mayBuildFirst } from '../../runtimes/command-line.ts';
import { identify } from '../../runtimes/programs.ts';
import { nestedWordsOf, wordsOf } from '../../util/command.ts';
import { isInside, statOrNothing } from '../../util/paths.ts';
import { isCode } from './defaults.ts';

/**
 * Returns the scripts that a command names, and those that its package.json scripts and shell
 * scripts leave running. The latter are left out if the command may build first, since each build
 * would then restart the worker again.
 */
export function scriptsRunBy(command: string | string[], cwd: string): string[] {
  const commands = commandsIn(command, cwd);
  const inner = mayBuildFirst(commands) ? [] : commands.filter(({ isLasting }) => isLasting);
  return [...scriptsIn(command, cwd), ...inner.flatMap((each) => scriptsIn(each.argv, each.cwd))];
}

/** Returns the scripts that a command names, including those that a build has yet to write. */
export function scriptsIn(command: string | string[], cwd: string): string[] {
  const { runtime, script } = identify(wordsOf(command), { cwd });
  return nestedWordsOf(command).flatMap((word) => {
    if (word === '' || word.startsWith('-')) return [];
    const path = resolve(cwd, word);
    const stats = statOrNothing(path);
    if (stats?.isFile())
      return isCode(word) ||
        ((stats.mode & 0o111) !== 0 && isInside(cwd, path) && word.includes('/'))
        ? [path]
        : [];
    if (stats || !/^[\w@./\\-]+$/.test(word)) return [];
    if (isCode(word)) return [path];
    // Node finds `dist/main.js` for `dist/main`.
    const isScript = (runtime === 'node' && path === script) || statOrNothing(`${path}.js`);
    return word.includes('/') && isScript ? [`${path}.js`] : [];
  });
}
