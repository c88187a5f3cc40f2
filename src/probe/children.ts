// Which of the programs that a worker starts can read the project's files without a report.
import { basename } from 'node:path';
import { commandsIn, type SimpleCommand } from '../runtimes/command-line.ts';
import { identify } from '../runtimes/programs.ts';
import { pythonArgv } from '../runtimes/python.ts';
import type { Launch } from '../util/command.ts';

/** These programs hold no code of the project. esbuild serves tsx, which hands it the text. */
export const HELPERS = /^(esbuild|tee)$/;
export const BUILDS_NOTHING =
  /^(cd|export|unset|source|\.|set|umask|ulimit|trap|echo|printf|sleep|mkdir|rm|true|test|\[\[?|fi|done|esac|exit)$/;
/** Libraries run these to learn about the machine or the commit, as `platform` and `ctypes.util` do. */
const ASKS_THE_MACHINE =
  /^(uname|ver|hostname|id|ps|stty|tput|sysctl|sw_vers|lsb_release|lscpu|getconf|ldd|ldconfig|file|gcc|cc|ld|objdump|which|command|git)$/;
const DROPS_THE_PROBE = /^(PYTHONPATH|NODE_OPTIONS)=/;

/** The name of the first such program in a child's command. `isProbed` says whether it inherits the probe's variables. */
export function unseenIn(argv: string[], isProbed: boolean, launch: Launch): string | undefined {
  const steps = commandsIn(argv, launch.cwd);
  const keepsProbe =
    isProbed && !steps.some(({ words }) => words.some((word) => DROPS_THE_PROBE.test(word)));
  const unseen = steps.find(
    (step) => !isHarmless(step) && !(keepsProbe && takesProbe(step, launch)),
  );
  return unseen && basename(unseen.argv[0] ?? '');
}

function isHarmless({ argv: [program, ...args] }: SimpleCommand): boolean {
  if (program === undefined || /^--?version$/.test(args.join(' '))) return true;
  const name = basename(program, '.exe');
  return [HELPERS, BUILDS_NOTHING, ASKS_THE_MACHINE].some((names) => names.test(name));
}

function takesProbe({ argv, cwd }: SimpleCommand, { env }: Launch): boolean {
  const python = pythonArgv(argv, { cwd, env });
  return python
    ? !python.some((word) => /^-[a-zB]*[IES]/.test(word))
    : identify(argv, { cwd }).runtime === 'node';
}
