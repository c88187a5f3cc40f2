import type { Launch } from '../util/command.ts';
import { commandsIn } from './command-line.ts';
import { runsOnNode } from './node.ts';
import { pythonArgv } from './python.ts';

/**
 * Returns the runtime if every program that the command leaves running is clearly Python, or every
 * one is clearly Node. Any other command may load code of both kinds.
 */
export function soleRuntime(
  launch: Launch,
  simpleCommands = commandsIn(launch.command, launch.cwd),
): 'python' | 'node' | undefined {
  const lasting = simpleCommands.filter(({ isLasting }) => isLasting);
  if (lasting.length === 0) return undefined;
  if (lasting.every(({ argv }) => pythonArgv(argv, launch))) return 'python';
  return lasting.every(({ argv }) => runsOnNode(argv, launch)) ? 'node' : undefined;
}
