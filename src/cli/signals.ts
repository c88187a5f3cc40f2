import type { Supervisor } from '../supervisor/supervisor.ts';
import type { Keyboard } from './interactive/keyboard.ts';

/**
 * One Ctrl-C can arrive twice, from the terminal and from npm. A second SIGINT within this time
 * counts as the same key press.
 */
const DUPLICATE_SIGINT_WINDOW_MS = 500;
/**
 * The `concurrently` package passes a Ctrl-C on to all its descendants, which can take this long on
 * a busy machine. Within this time, a second SIGINT kills the workers only if it was not passed on
 * in that way.
 */
const RELAYED_SIGINT_WINDOW_MS = 3000;

export function handleSignals(supervisor: Supervisor, keyboard?: Keyboard): void {
  let firstAt: number | undefined;
  let isDone = false;
  void supervisor.done.then(() => {
    isDone = true;
  });
  const quit = (signal: NodeJS.Signals): void => {
    // The workers are gone, so only output that nobody reads can still be keeping reworker alive.
    if (isDone) process.exit();
    firstAt ??= performance.now();
    const sinceFirstMs = performance.now() - firstAt;
    if (signal !== 'SIGINT' || sinceFirstMs <= DUPLICATE_SIGINT_WINDOW_MS)
      void supervisor.stop(signal === 'SIGHUP' ? undefined : signal);
    else if (sinceFirstMs > RELAYED_SIGINT_WINDOW_MS) void supervisor.kill();
    else
      void supervisor
        .wasSentToTree(signal)
        .then((isRelayed) => isRelayed || void supervisor.kill());
  };
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, quit);
  if (process.platform === 'win32') return;

  process.on('SIGQUIT', quit);
  // Listening for SIGUSR1 also keeps Node from opening its inspector on it.
  for (const signal of ['SIGUSR1', 'SIGUSR2', 'SIGWINCH'] as const)
    process.on(signal, () => supervisor.signal(signal));

  // The workers are in sessions of their own, which the terminal's Ctrl-Z does not reach.
  const suspend = (): void => {
    keyboard?.release();
    const wake = supervisor.suspend();
    process.off('SIGTSTP', suspend);
    // With the listener gone, this call suspends reworker, and returns only when the shell
    // continues it.
    process.kill(process.pid, 'SIGTSTP');
    process.on('SIGTSTP', suspend);
    wake();
    keyboard?.take();
  };
  process.on('SIGTSTP', suspend);
}
