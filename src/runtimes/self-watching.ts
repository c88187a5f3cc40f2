import { commandsIn } from './command-line.ts';
import { identify, type Program } from './programs.ts';
import { without } from './without-watcher.ts';

const WATCH_WORD = /^(--(watch|reload)(=(?!false$).*)?|runserver(_plus)?)$/;

/** A program in a command that restarts the worker by itself. */
export interface InnerWatcher {
  name: string;
  /** What to run in its place. Empty where that cannot be told. */
  instead: string[];
}

/** Whether all that the command leaves running is a known server, or plainly watches files for itself. */
export function needsNoRestart(command: string | string[], cwd: string): boolean {
  const lasting = commandsIn(command, cwd).filter(({ isLasting }) => isLasting);
  return (
    lasting.length > 0 &&
    lasting.every((step) => isServerOrWatcher(step.argv, identify(step.argv, step)))
  );
}

export function runsServer(command: string | string[], cwd: string): boolean {
  return commandsIn(command, cwd).some(
    (step) => step.isLasting && identify(step.argv, step).row?.isServer,
  );
}

export function innerWatcher(command: string | string[], cwd: string): InnerWatcher | undefined {
  for (const step of commandsIn(command, cwd)) {
    const { argv } = step;
    const { name, executable, args, row, runtime } = identify(argv, step);
    // Node's own flags stand before the script.
    const own = argv.slice(0, argv.length - args.length);
    const plain =
      runtime === 'node'
        ? without(own, /^--watch(-preserve-output)?$/, /^--watch-path$/)
        : undefined;
    if (plain) return { name: `${executable} --watch`, instead: [...plain, ...args] };
    const instead = row?.withoutWatcher?.(argv, args);
    if (instead) return { name, instead };
  }
  return undefined;
}

export function isServerOrWatcher(argv: string[], { row, args }: Program): boolean {
  if (row?.watches === false) return false;
  if (row?.isServer || row?.watches?.test(args.join(' '))) return true;
  return argv.some((word) => WATCH_WORD.test(word)) && !argv.includes('--noreload');
}
