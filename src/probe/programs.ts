// Tells which of the programs that a worker starts may read the project's files without a report.
import { basename } from 'node:path';
import { commandsIn, type SimpleCommand } from '../runtimes/command-line.ts';
import { identify } from '../runtimes/programs.ts';
import { pythonArgv } from '../runtimes/python.ts';
import type { Launch } from '../util/command.ts';

/** These programs read no file of the project. tsx starts esbuild, and sends it the text. */
export const HELPERS = /^(esbuild|tee)$/;
export const BUILDS_NOTHING =
  /^(cd|export|unset|source|\.|set|umask|ulimit|trap|echo|printf|sleep|mkdir|rm|true|test|\[\[?|fi|done|esac|exit)$/;
/** Libraries such as `platform` and `ctypes.util` run these to ask about the machine or commit. */
const ASKS_THE_MACHINE =
  /^(uname|ver|hostname|id|ps|stty|tput|sysctl|sw_vers|lsb_release|lscpu|getconf|ldd|ldconfig|file|gcc|cc|ld|objdump|which|command|git)$/;
const DROPS_THE_AGENT = /^(PYTHONPATH|NODE_OPTIONS)=/;

/** Names the first such program in a child's command. `isProbed` says if it inherits the agent. */
export function unseenIn(argv: string[], isProbed: boolean, launch: Launch): string | undefined {
  const commands = commandsIn(argv, launch.cwd);
  const words = commands.flatMap((command) => command.words);
  const keepsAgent = isProbed && !words.some((word) => DROPS_THE_AGENT.test(word));
  const unseen = commands.find(
    (command) => !isHarmless(command) && !(keepsAgent && loadsAgent(command, launch)),
  );
  return unseen && basename(unseen.argv[0] ?? '');
}

function isHarmless({ argv: [program, ...args] }: SimpleCommand): boolean {
  if (program === undefined || /^--?version$/.test(args.join(' '))) return true;
  const name = basename(program, '.exe');
  return [HELPERS, BUILDS_NOTHING, ASKS_THE_MACHINE].some((names) => names.test(name));
}

function loadsAgent({ argv, cwd }: SimpleCommand, { env }: Launch): boolean {
  const python = pythonArgv(argv, { cwd, env });
  return python
    ? !python.some((word) => /^-[a-zB]*[IES]/.test(word))
    : identify(argv, { cwd }).runtime === 'node';
}
