import type { Supervisor } from '../supervisor/supervisor.ts';
import type { Keyboard } from './interactive/keyboard.ts';

/** npm and the terminal both deliver one Ctrl-C. */
const ECHO_MS = 500;
/** concurrently passes a Ctrl-C on to its whole tree, which on a busy machine takes it this long. */
const RELAY_TAKES_MS = 3000;

export function handleSignals(supervisor: Supervisor, keyboard?: Keyboard): void {
  let firstAt: number | undefined;
  let isDone = false;
  void supervisor.done.then(() => {
    isDone = true;
  });
  const quit = (signal: NodeJS.Signals): void => {
    // All that can still be keeping us is output that nobody reads.
    if (isDone) process.exit();
    firstAt ??= performance.now();
    const sinceFirstMs = performance.now() - firstAt;
    if (signal !== 'SIGINT' || sinceFirstMs <= ECHO_MS)
      void supervisor.stop(signal === 'SIGHUP' ? undefined : signal);
    else if (sinceFirstMs > RELAY_TAKES_MS) void supervisor.kill();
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
    // With the listener gone, this call returns only when the shell continues us.
    process.kill(process.pid, 'SIGTSTP');
    process.on('SIGTSTP', suspend);
    wake();
    keyboard?.take();
  };
  process.on('SIGTSTP', suspend);
}
