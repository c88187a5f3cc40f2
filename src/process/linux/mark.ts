import { readOrNothing } from '../../util/paths.ts';
import type { Mark } from '../platform.ts';
import type { Libc } from './libc.ts';

const MARK_VARIABLE = 'REWORKER_RUN';

/**
 * The best mark is a unique soft limit on file locks: Linux ignores that limit, every descendant
 * inherits it, and it leaves the environment as it is. An environment variable is the fallback.
 */
export function newMark(libc: Libc | undefined): Mark {
  const value = 2 ** 51 + Math.floor(Math.random() * 2 ** 51);
  const undo = libc?.setLockLimit(value);
  const isVisible =
    undo !== undefined && readOrNothing('/proc/self/limits')?.includes(` ${value} `);
  undo?.();
  return { kind: isVisible ? 'limit' : 'variable', value };
}

/**
 * Reads the /proc file in which a process would show a mark of that kind. The text is empty while
 * the process is in the middle of an exec.
 */
export function readMarks(pid: number, kind: Mark['kind']): string | undefined {
  return readOrNothing(`/proc/${pid}/${kind === 'limit' ? 'limits' : 'environ'}`);
}

export function textOfMark({ kind, value }: Mark): string {
  return kind === 'limit' ? ` ${value} ` : `${MARK_VARIABLE}=${value}\0`;
}

export function markedEnvironment(
  env: NodeJS.ProcessEnv,
  mark: Mark | undefined,
): NodeJS.ProcessEnv {
  return mark?.kind === 'variable' ? { ...env, [MARK_VARIABLE]: String(mark.value) } : env;
}
