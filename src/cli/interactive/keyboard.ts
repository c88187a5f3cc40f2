import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { currentPlatform } from '../../process/system.ts';
import { PLAIN_SCREEN, STTY_ENV, stty } from '../../process/terminal.ts';

/**
 * These are the `stty` arguments for each mode. `isig` stays on, so the kernel still turns Ctrl-C
 * and Ctrl-Z into signals for the whole foreground process group, as it does without `-I`.
 */
const MODES = {
  keys: '-icanon -echo -icrnl -iexten min 1 time 0 opost'.split(' '),
  attached: '-icanon -echo -icrnl -iexten min 1 time 0 -opost'.split(' '),
};
/**
 * A shell does not always send a signal when it brings reworker to the foreground, so reworker
 * polls for that.
 */
const FOREGROUND_POLL_INTERVAL_MS = 300;
/**
 * The keeper is a shell that restores the terminal if reworker is killed. It remembers the last
 * line that reworker sent it, which has the modes that reworker applied and those that it found.
 * When the pipe closes, the keeper puts back the modes that were found, unless the user's shell has
 * already set its own.
 */
const KEEPER_SCRIPT = `trap '' HUP INT QUIT TERM
while read -r a b <&3; do applied=$a found=$b; done
[ -n "$applied" ] || exit
case $applied in changing | "$(stty -g)") stty "$found" ;; esac
printf %s "$1"`;

/** Owns the terminal's modes and its input, for as long as reworker is in the foreground. */
export class Keyboard {
  readonly #platform = currentPlatform(() => {});
  readonly #resetScreen: () => void;
  #mode: keyof typeof MODES = 'keys';
  #modes: { found: string; applied: string } | undefined;
  #keeper: Writable | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isWanted = false;

  constructor(onKeys: (bytes: Buffer) => void, resetScreen: () => void) {
    this.#resetScreen = resetScreen;
    process.stdin
      .pause()
      .on('data', onKeys)
      .on('error', () => {});
  }

  /**
   * Takes over the keyboard. If reworker is in the background, that happens once it comes to the
   * foreground.
   */
  take(): void {
    this.#isWanted = true;
    clearTimeout(this.#timer);
    const refreshing = this.#platform.refresh?.();
    if (refreshing) void refreshing.then(() => this.#takeIfInForeground());
    else this.#takeIfInForeground();
  }

  setMode(mode: keyof typeof MODES): void {
    this.#mode = mode;
    if (this.#modes) this.#setModes();
  }

  release(): void {
    this.#isWanted = false;
    clearTimeout(this.#timer);
    process.stdin.pause();
    if (process.stdin.isRaw) process.stdin.setRawMode(false);
    if (!this.#modes) return;
    // Under `npm run`, the user's shell may have the terminal back before reworker handles a
    // Ctrl-Z. So the modes are restored only if they are still those that reworker applied.
    if (stty(['-g']) === this.#modes.applied) stty([this.#modes.found]);
    this.#resetScreen();
    this.#modes = undefined;
    this.#keeper?.write('\n');
  }

  close(): void {
    this.release();
    this.#keeper?.end();
    this.#platform.close?.();
    process.stdin.unref();
  }

  #takeIfInForeground(): void {
    if (!this.#isWanted) return;
    if (!this.#platform.isInForeground()) {
      this.#timer = setTimeout(() => this.take(), FOREGROUND_POLL_INTERVAL_MS).unref();
      return;
    }
    if (this.#platform.hasSignals) this.#setModes();
    else process.stdin.setRawMode(true);
    process.stdin.resume();
  }

  #setModes(): void {
    const found = this.#modes?.found ?? stty(['-g']);
    if (!found) return;
    this.#keeper ??= startKeeper();
    this.#keeper?.write(`changing ${found}\n`);
    stty(MODES[this.#mode]);
    const applied = stty(['-g']) ?? found;
    this.#modes = { found, applied };
    this.#keeper?.write(`${applied} ${found}\n`);
  }
}

/** Returns nothing if no process can be started just now. */
function startKeeper(): Writable | undefined {
  const args = ['-c', KEEPER_SCRIPT, 'reworker-keeper', PLAIN_SCREEN];
  const shell = spawn('/bin/sh', args, {
    cwd: '/',
    env: STTY_ENV,
    detached: true,
    stdio: [0, 1, 'ignore', 'pipe'],
  });
  shell.on('error', () => {});
  return shell.pid === undefined ? undefined : (shell.stdio[3] as Writable).on('error', () => {});
}
