import { spawnSync } from 'node:child_process';
import { isatty } from 'node:tty';
import { statFields } from './linux.ts';

/**
 * Leaves the alternate screen, shows the cursor, and turns off colours and mouse reports. It enters that screen first,
 * because leaving it when not in it would move the cursor to wherever it was last saved.
 */
const PLAIN_SCREEN = '\x1b[?1049h\x1b[?1049l\x1b[?25h\x1b[0m\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l';

/**
 * Remembers the terminal's modes, and returns how to put them back: a worker that is stopped at a prompt leaves echo
 * or line editing off, and one in a full-screen debugger leaves that screen up.
 */
export function saveTerminal(): () => void {
  const saved = isatty(0) && isInForeground() ? stty('-g') : undefined;
  return () => {
    if (!saved || !isInForeground()) return;
    stty(saved);
    if (isatty(1) && process.env.TERM !== 'dumb') process.stdout.write(PLAIN_SCREEN);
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
