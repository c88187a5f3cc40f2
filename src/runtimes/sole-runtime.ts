import type { Launch } from '../util/command.ts';
import { commandsIn } from './command-line.ts';
import { runsOnNode } from './node.ts';
import { pythonArgv } from './python.ts';

/** Set if all that the command leaves running is plainly Python, or plainly Node. Any other command may load both. */
export function soleRuntime(
  launch: Launch,
  steps = commandsIn(launch.command, launch.cwd),
): 'python' | 'node' | undefined {
  const lasting = steps.filter(({ isLasting }) => isLasting);
  if (lasting.length === 0) return undefined;
  if (lasting.every(({ argv }) => pythonArgv(argv, launch))) return 'python';
  return lasting.every(({ argv }) => runsOnNode(argv, launch)) ? 'node' : undefined;
}
