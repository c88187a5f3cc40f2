import { type Command, Option } from 'commander';
import type { Options } from '../config/schema.ts';
import { parseSignal } from '../config/values.ts';
import { asTyped, fromWatchmedo, type WatchmedoFlags } from '../config/watchmedo.ts';
import { ReworkerError } from '../errors.ts';
import { list, value } from './flags.ts';
import { newCommand, parseWith } from './parser.ts';

/**
 * watchmedo has two long names and a short one for some flags. commander allows only two names for
 * a flag, so these extra names become hidden flags.
 */
const ALIASES = { pattern: 'patterns', 'ignore-pattern': 'ignorePatterns', timeout: 'interval' };

/** Translates the arguments of `watchmedo auto-restart` into reworker's options. */
export function watchmedoOptions(argv: string[]): Options {
  return parseAutoRestart(argv).options;
}

/**
 * Translates the arguments as `watchmedoOptions` does. It also returns `reword`, which makes a
 * warning name the watchmedo flags that the user typed, in place of reworker's `--watch`.
 */
export function parseAutoRestart(argv: string[]): {
  options: Options;
  reword: (message: string) => string;
} {
  const command = parseWith(autoRestartCommand(), argv);
  const flags = command.opts<WatchmedoFlags>();
  return {
    options: fromWatchmedo(flags, command.args),
    reword: (message) => asTyped(message, flags),
  };
}

/** @internal */
export function autoRestartCommand(): Command {
  const command = newCommand('reworker auto-restart')
    .description('Takes the flags and defaults of watchmedo.')
    .argument('<command...>')
    .addOption(
      list('-d, --directory <folder>', 'a folder to watch; repeatable (default: .)', String),
    )
    .option('-p, --patterns <list>', 'patterns that count, separated by ; (also --pattern)', '*')
    .option(
      '-i, --ignore-patterns <list>',
      'patterns to ignore, separated by ; (also --ignore-pattern)',
      '',
    )
    .option('-R, --recursive', 'watch subfolders too')
    .option('-D, --ignore-directories', 'accepted; a folder alone never restarts')
    .addOption(value('--signal <name>', 'the stop signal', parseSignal).default('SIGINT'))
    .addOption(
      value(
        '--kill-after <seconds>',
        "time until the worker's processes are killed",
        checkSeconds,
      ).default('10'),
    )
    .addOption(value('--interval <seconds>', 'time between polls (also --timeout)', checkSeconds))
    .addOption(value('--debounce-interval <seconds>', 'quiet time before a restart', checkSeconds))
    .option('--debug-force-polling', 'always poll')
    .option('--no-restart-on-command-exit', 'wait for a change when the command ends')
    .option('-q, --quiet', 'only warnings and failures')
    .option('-v, --verbose', 'also each signal and stop');
  for (const [alias, key] of Object.entries(ALIASES)) {
    command.addOption(new Option(`--${alias} <value>`).hideHelp());
    command.on(`option:${alias}`, (text: string) => command.setOptionValue(key, text));
  }
  return command;
}

function checkSeconds(text: string): void {
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text))
    throw new ReworkerError(`"${text}" is not a number of seconds, such as 1.5.`);
}
