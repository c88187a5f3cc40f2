// Defines the commands and their own flags. The parser, the help and the completions all read them
// from here.
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { ReworkerError } from '../errors.ts';
import { packageFile } from '../util/paths.ts';
import { autoRestartCommand } from './auto-restart.ts';
import { addRunFlags, addWatchFlags, choice, value } from './flags.ts';
import { newCommand } from './parser.ts';

export const SHELLS = ['bash', 'zsh', 'fish'] as const;
export type Shell = (typeof SHELLS)[number];

const NOW_HELP = 'do not wait for the current job: act as if --stop-timeout had passed';

const forWorkers = (word: string, description: string): Command =>
  newCommand(`reworker ${word}`).description(description).argument('[worker...]');

/** Each description begins with a sentence that is short enough for a list of the commands. */
const SUBCOMMANDS = {
  status: () =>
    forWorkers('status', "Shows the state of this project's running workers.")
      .option('--json', 'print JSON')
      .option(
        '--wait',
        'wait until a new job would run the latest saved code; --wait=30s sets a limit',
      ),
  restart: () => forWorkers('restart', 'Restarts workers.').option('--now', NOW_HELP),
  stop: () => forWorkers('stop', 'Stops workers, until "reworker restart".'),
  pause: () => forWorkers('pause', 'Keeps saves from restarting workers.'),
  resume: () => forWorkers('resume', 'Ends a pause. A worker restarts if its files have changed.'),
  logs: () =>
    forWorkers('logs', "Prints the workers' output. That works also after reworker has ended.")
      .option('-f, --follow', 'go on printing until reworker ends')
      .addOption(value('-n, --lines <N>', 'only the last N lines', parseCount))
      .option('--run', "only each worker's newest run")
      .option('--json', 'print a JSON object for each line'),
  quit: () =>
    newCommand('reworker quit')
      .description('Stops all workers, and ends reworker. It returns when all are gone.')
      .option('--now', NOW_HELP)
      .allowExcessArguments(),
  explain: () =>
    addWatchFlags(newCommand('reworker explain'))
      .usage('[options] [path...] [-- command]')
      .description('Says why a path does or does not restart. With no path, says what is watched.')
      .argument('[path...]'),
  'auto-restart': autoRestartCommand,
  help: () =>
    newCommand('reworker help')
      .description('Prints the help of reworker, or of one command.')
      .option('--all', 'list every flag')
      .argument('[command]'),
} satisfies Record<string, () => Command>;

export type Subcommand = keyof typeof SUBCOMMANDS;
export const SUBCOMMAND_NAMES = Object.keys(SUBCOMMANDS) as Subcommand[];

export function isSubcommand(word: string): word is Subcommand {
  return Object.hasOwn(SUBCOMMANDS, word);
}

export function subcommand(word: Subcommand): Command {
  return SUBCOMMANDS[word]();
}

export function summaryOf(word: Subcommand): string {
  return subcommand(word)
    .description()
    .replace(/\.( .*)?$/, '');
}

export function mainCommand(): Command {
  const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'));
  return addRunFlags(addWatchFlags(newCommand('reworker')))
    .optionsGroup('Setting up:')
    .option('--init', 'write a reworker.json for this project')
    .addOption(choice('--completions', SHELLS, 'print the script for Tab completion'))
    .version(version, '-V, --version', 'print the version')
    .helpOption('-h, --help', 'print the short help')
    .argument('[command...]')
    .passThroughOptions();
}

function parseCount(text: string): void {
  if (!/^\d+$/.test(text))
    throw new ReworkerError(`"${text}" is not a number of lines, such as 50.`);
}
