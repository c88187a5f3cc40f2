// `--detach` is two processes with the same arguments. This file is the one that the user has
// started. It only passes on the lines of the other, detached.ts, until that says it has booted.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ReworkerError, reasonOf } from '../../errors.ts';

/** This variable tells the second process which of the two it is. */
export const DETACHED_VARIABLE = 'REWORKER_DETACHED';

/** Resolves to the exit status. */
export async function detach(): Promise<number> {
  if (process.platform === 'win32') {
    throw new ReworkerError(
      '--detach does not work on Windows. Run reworker in a terminal of its own, or in WSL; status, logs and quit reach it there.',
    );
  }
  if (process.pid === 1) {
    throw new ReworkerError(
      '--detach would end this container, since reworker is its first process. Leave it out, and use docker compose up --detach.',
    );
  }
  // Without the `--`, Node would read an --env-file among the arguments itself.
  const child = spawn(process.execPath, ['--', ...process.argv.slice(1)], {
    detached: true,
    env: { ...process.env, [DETACHED_VARIABLE]: '1' },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  await once(child, 'spawn').catch((error) => {
    throw new ReworkerError(`--detach cannot start a process: ${reasonOf(error)}.`, 1);
  });
  const { stderr } = child;
  stderr?.on('data', (chunk) => process.stderr.write(chunk));
  const hasBooted = Promise.all([once(child, 'message'), stderr && once(stderr, 'end')]);
  const status = await Promise.race([
    hasBooted.then(() => 0),
    once(child, 'close').then(([code, signal]) => {
      if (signal) throw new ReworkerError(`the detached reworker was killed by ${signal}.`, 1);
      return Number(code);
    }),
  ]);
  if (child.connected) child.disconnect();
  child.unref();
  return status;
}
