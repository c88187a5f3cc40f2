// Presses Tab in the three real shells.
import { expect, test } from 'vitest';
import { needs } from '../support/needs.ts';
import { CLI } from '../support/project.ts';
import { Rig } from '../support/rig.ts';
import { openTmux } from '../support/tmux.ts';

/** Each shell's command, and the lines that the docs give for it. */
const SHELLS = {
  bash: ['bash --norc', 'eval "$(reworker --completions bash)"'],
  zsh: ['zsh -f', 'autoload -U compinit; compinit -u; eval "$(reworker --completions zsh)"'],
  fish: [
    'fish --no-config',
    'set fish_autosuggestion_enabled 0; reworker --completions fish | source',
  ],
};

const CASES = [
  ['--stop-t', '--stop-timeout'],
  ['expl', 'explain'],
  ['restart ord', 'restart orders'],
  ['-c other.json --only ', '-c other.json --only nightly'],
  ['logs --fo', 'logs --follow'],
  ['--only orders,ma', '--only orders,mail'],
  ['--keep=ma', '--keep=mail'],
  ['-c other.json --only ni', '-c other.json --only nightly'],
  [
    '--debug 127.0.0.1:9229 --check "a b" --on-exit r',
    '--debug 127.0.0.1:9229 --check "a b" --on-exit restart',
  ],
  ['--env-file setti', '--env-file settings.env'],
  ['explain setti', 'explain settings.env'],
  ['--fast -- my-own-w', '--fast -- my-own-worker'],
  ['-- my-own-worker setti', '-- my-own-worker settings.env'],
];

test.for(Object.keys(SHELLS))(
  '%s completes flags, commands, workers and files',
  async (shell, context) => {
    if (shell !== 'bash') needs(context, shell);
    const rig = new Rig({
      'reworker.json': {
        only: 'orders',
        workers: { orders: { command: 'a' }, mail: { command: 'b' } },
      },
      'other.json': { workers: { nightly: { command: 'c' } } },
      'settings.env': '',
      '../tools/my-own-worker': '',
    });
    rig.sh(`ln -s '${CLI}' ../tools/reworker; chmod +x ../tools/my-own-worker`);
    const [command, setUp] = SHELLS[shell];
    const env = { PATH: `${rig.path('../tools')}:${process.env.PATH}`, XDG_DATA_HOME: rig.scratch };
    const { press, see } = openTmux(context, rig, command, env);
    press(`${setUp}; echo set''up`, 'Enter');
    await see(/setup/);
    for (const [number, [typed, completed]] of CASES.entries()) {
      // The mark follows the completion, so the line is whole once the mark shows.
      press(`reworker ${typed}`, 'Tab', `@${number}@`);
      const [, line] = await see(new RegExp(`.*reworker (.*?) ?@${number}@`));
      expect(line).toBe(completed);
      press('C-u');
    }
  },
);
