import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { currentPlatform } from '../../process/system.ts';
import { PLAIN_SCREEN, STTY_ENV, stty } from '../../process/terminal.ts';

/** `isig` stays on, so Ctrl-C and Ctrl-Z are the kernel's, and reach the whole job as they do without `-I`. */
const MODES = {
  keys: '-icanon -echo -icrnl -iexten min 1 time 0 opost'.split(' '),
  attached: '-icanon -echo -icrnl -iexten min 1 time 0 -opost'.split(' '),
};
/** A shell does not always send a signal when it brings a job to the foreground. */
const LOOK_EVERY_MS = 300;
/**
 * Keeps the last line that it was sent: our modes, and those that we found. If we are killed, it puts those back, unless
 * the shell has already set its own.
 */
const KEEPER = `trap '' HUP INT QUIT TERM
while read -r a b <&3; do ours=$a found=$b; done
[ -n "$ours" ] || exit
case $ours in changing | "$(stty -g)") stty "$found" ;; esac
printf %s "$1"`;

/** Has the terminal's modes and its input, for as long as reworker is in the foreground. */
export class Keyboard {
  readonly #platform = currentPlatform(() => {});
  readonly #resetScreen: () => void;
  #mode: keyof typeof MODES = 'keys';
  #modes: { found: string; ours: string } | undefined;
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

  /** In the background it waits for the foreground. */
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
    // Behind `npm run`, the shell may be back before we have heard of a Ctrl-Z.
    if (stty(['-g']) === this.#modes.ours) stty([this.#modes.found]);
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
      this.#timer = setTimeout(() => this.take(), LOOK_EVERY_MS).unref();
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
    const ours = stty(['-g']) ?? found;
    this.#modes = { found, ours };
    this.#keeper?.write(`${ours} ${found}\n`);
  }
}

/** Returns nothing if no process can be started just now. */
function startKeeper(): Writable | undefined {
  const args = ['-c', KEEPER, 'reworker-keeper', PLAIN_SCREEN];
  const shell = spawn('/bin/sh', args, {
    cwd: '/',
    env: STTY_ENV,
    detached: true,
    stdio: [0, 1, 'ignore', 'pipe'],
  });
  shell.on('error', () => {});
  return shell.pid === undefined ? undefined : (shell.stdio[3] as Writable).on('error', () => {});
}
