import { spawnSync } from 'node:child_process';
import { isatty } from 'node:tty';
import type { Platform } from './platform.ts';

/**
 * This sequence leaves the alternate screen, shows the cursor, and turns off colours, mouse reports
 * and special keys. It enters the alternate screen first, because leaving it from the main screen
 * would move the cursor to wherever it was last saved.
 */
export const PLAIN_SCREEN =
  '\x1b[?1049h\x1b[?1049l\x1b[?25h\x1b[0m\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l\x1b[?2004l\x1b[?1l';

/**
 * stty waits until the terminal has taken all pending output, which never happens while the
 * terminal is stopped.
 */
const STTY_TIMEOUT_MS = 2000;

export const STTY_ENV = { PATH: `/bin:/usr/bin:${process.env.PATH}` };

/**
 * Saves the terminal's modes, and returns a function that restores them. That is needed because a
 * worker that is stopped at a prompt leaves echo or line editing off, and one that is stopped in a
 * full-screen debugger leaves that screen up.
 */
export function saveTerminal(platform: Platform, resetScreen: () => void): () => void {
  // Windows has neither signals nor stty.
  let saved = platform.hasSignals && isatty(0) ? stty(['-g']) : undefined;
  // If reworker is in the background, the saved modes belong to the user's shell, and must not be
  // restored.
  const forgetInBackground = (): void => {
    if (!platform.isInForeground()) saved = undefined;
  };
  if (saved) void Promise.resolve(platform.refresh?.()).then(forgetInBackground);
  return () => {
    if (!saved || !platform.isInForeground()) return;
    stty([saved]);
    if (isatty(1) && process.env.TERM !== 'dumb') resetScreen();
  };
}

export function stty(args: string[], fd = 0): string | undefined {
  // stty runs detached, because otherwise Ctrl-Z could pause it while reworker is blocked waiting
  // for it.
  const options = { env: STTY_ENV, detached: true, timeout: STTY_TIMEOUT_MS };
  return spawnSync('stty', args, {
    ...options,
    stdio: [fd, 'pipe', 'ignore'],
    encoding: 'utf8',
  }).stdout?.trim();
}
