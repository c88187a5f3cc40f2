import { spawnSync } from 'node:child_process';
import { onTestFinished } from 'vitest';
import { until } from './inbox.ts';
import { needs } from './needs.ts';
import { processesIn } from './processes.ts';
import { cleanEnv } from './project.ts';

/** A tmux server of the test's own, with one window of 150 by 40. Unlike `openTerminal`, it draws the screen and answers questions. */
export function openTmux(context, rig, line, extraEnv = {}) {
  needs(context, 'tmux');
  const home = { HOME: rig.scratch, XDG_CONFIG_HOME: rig.scratch };
  const env = cleanEnv({ ...home, LANG: 'C.UTF-8', PUPPET_SOCKET: rig.socket, ...extraEnv });
  const tmux = (...args) =>
    spawnSync('tmux', ['-f', '/dev/null', '-S', rig.path('../tmux'), ...args], {
      cwd: rig.dir,
      env,
    }).stdout.toString();
  const screen = () => tmux('capture-pane', '-p', '-J', '-S', '-');
  tmux('new-session', '-d', '-x', '150', '-y', '40', line);
  onTestFinished(async () => {
    tmux('kill-server');
    rig.puppets.close();
    await until('the terminal to empty', () => processesIn(rig.dir).length === 0);
  });
  return {
    tmux,
    screen,
    modes: () =>
      tmux(
        'display',
        '-p',
        'alternate #{alternate_on} cursor #{cursor_flag} mouse #{mouse_any_flag}',
      ),
    /** Takes text, and tmux's names for keys. */
    press: (...keys) => tmux('send-keys', ...keys),
    see: (pattern) => until(`${pattern} on the screen`, () => pattern.exec(screen()), screen),
  };
}
