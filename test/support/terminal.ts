import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { until } from './inbox.ts';
import { needs, PYTHON } from './needs.ts';
import { processesIn } from './processes.ts';
import { CLI, cleanEnv, ROOT } from './project.ts';

export const REWORKER = `'${process.execPath}' '${CLI}'`;

/** An interactive shell on a real pty. dash is the default because it leaves the terminal's modes as it finds them. */
export async function openTerminal(context, rig, shell = ['sh', '-i'], extraEnv = {}) {
  needs(context, 'python3');
  const env = cleanEnv({
    PUPPET_SOCKET: rig.socket,
    PS1: 'prompt> ',
    TERM: 'xterm',
    HISTFILE: '/dev/null',
    ...extraEnv,
  });
  const driver = spawn(PYTHON, [join(ROOT, 'test/support/pty_driver.py'), ...shell], {
    cwd: rig.dir,
    env,
  });
  const exited = once(driver, 'exit');
  let screen = '';
  let readUpTo = 0;
  driver.stdout.setEncoding('utf8').on('data', (chunk) => {
    screen += chunk;
  });
  const order = (message) => driver.stdin.write(`${JSON.stringify(message)}\n`);
  const terminal = {
    screen: () => screen,
    type: (keys) => order({ type: keys }),
    resize: (rows, columns) => order({ size: [rows, columns] }),
    /** Waits for the next match after the last one. */
    async see(pattern) {
      const match = await until(
        `${pattern} on the screen`,
        () => pattern.exec(screen.slice(readUpTo)),
        () => screen,
      );
      readUpTo += match.index + match[0].length;
      return match;
    },
    async echoes() {
      order({ echo: true });
      return (await terminal.see(/<echo (\w+)>/))[1] === 'True';
    },
    async close() {
      driver.stdin.end();
      await exited;
    },
  };
  onTestFinished(async () => {
    if (driver.exitCode === null) terminal.type('\x03');
    await terminal.close();
    rig.puppets.close();
    await until(
      'the terminal to empty',
      () => processesIn(rig.dir).length === 0,
      () => screen,
    );
  });
  await terminal.see(/prompt> /);
  return terminal;
}
