import { spawnSync } from 'node:child_process';
import { isatty } from 'node:tty';
import { statFields } from './linux.ts';

/**
 * Remembers the terminal's modes, and returns how to put them back: a worker that is stopped at a prompt leaves echo
 * or line editing off. Without a terminal or without `stty` it does nothing.
 */
export function saveTerminal(): () => void {
  const saved = isatty(0) && isInForeground() ? stty('-g') : undefined;
  return () => {
    if (saved && isInForeground()) stty(saved);
  };
}

function stty(argument: string): string | undefined {
  if (process.platform === 'win32') return undefined;
  const env = { PATH: `/bin:/usr/bin:${process.env.PATH}` };
  return spawnSync('stty', [argument], { env, stdio: [0, 'pipe', 'ignore'], encoding: 'utf8' }).stdout?.trim();
}

/** In the background the modes are the shell's, and setting them would suspend us. */
function isInForeground(): boolean {
  const fields = statFields('self');
  return !fields || fields[5] === '-1' || fields[2] === fields[5];
}
