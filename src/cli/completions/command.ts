import type { Shell } from '../commands.ts';
import { answerFor } from './candidates.ts';
import { SCRIPTS } from './scripts.ts';

/** Prints the shell's script, or, if the script itself is asking, the answer to its typed words. */
export function printCompletions(shell: Shell, typed: string[]): void {
  process.stdout.write(typed.length === 0 ? SCRIPTS[shell] : answerFor(shell, typed));
}
