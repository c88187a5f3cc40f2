import { commandsIn } from './command-line.ts';
import { identify, type Program } from './programs.ts';
import { withoutFlags } from './without-watcher.ts';

const WATCH_WORD = /^(--(watch|reload)(=(?!false$).*)?|runserver(_plus)?)$/;

/** A program in a command that restarts the worker by itself. */
export interface InnerWatcher {
  name: string;
  /** The command to run in its place. It is empty if that command cannot be worked out. */
  instead: string[];
}

/**
 * Whether each program that the command leaves running is a known server, or clearly watches files
 * itself.
 */
export function needsNoRestart(command: string | string[], cwd: string): boolean {
  const lasting = commandsIn(command, cwd).filter(({ isLasting }) => isLasting);
  return (
    lasting.length > 0 &&
    lasting.every((simple) => isServerOrWatcher(simple.argv, identify(simple.argv, simple)))
  );
}

export function runsServer(command: string | string[], cwd: string): boolean {
  return commandsIn(command, cwd).some(
    (simple) => simple.isLasting && identify(simple.argv, simple).row?.isServer,
  );
}

export function innerWatcher(command: string | string[], cwd: string): InnerWatcher | undefined {
  for (const simple of commandsIn(command, cwd)) {
    const { argv } = simple;
    const { name, executable, args, row, runtime } = identify(argv, simple);
    // Only the flags before the script are Node's. A later `--watch` belongs to the script.
    const nodeWords = argv.slice(0, argv.length - args.length);
    const withoutWatch =
      runtime === 'node'
        ? withoutFlags(nodeWords, /^--watch(-preserve-output)?$/, /^--watch-path$/)
        : undefined;
    if (withoutWatch) return { name: `${executable} --watch`, instead: [...withoutWatch, ...args] };
    const instead = row?.withoutWatcher?.(argv, args);
    // A command cannot begin with a flag, so such a result has lost its program.
    if (instead) return { name, instead: instead[0]?.startsWith('-') ? [] : instead };
  }
  return undefined;
}

export function isServerOrWatcher(argv: string[], { row, args }: Program): boolean {
  if (row?.watches === false) return false;
  if (row?.isServer || row?.watches?.test(args.join(' '))) return true;
  return argv.some((word) => WATCH_WORD.test(word)) && !argv.includes('--noreload');
}
