import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import {
  parseDuration,
  parseEndpoint,
  parseExtensions,
  parseLaunchers,
  parseModules,
  parsePattern,
  parsePort,
  parseRegex,
  parseSignal,
  parseTimeout,
} from '../config/values.ts';
import { errorMessage, ReworkerError } from '../errors.ts';

type Check = (value: string) => unknown;

/** Adds the flags that decide what is watched. `explain` takes these too. */
export function addWatchFlags(command: Command): Command {
  return command
    .optionsGroup('Watching:')
    .addOption(
      list(
        '-w, --watch <path or glob>',
        'what to watch; repeatable (default: the working folder and linked packages)',
        parsePattern,
      ),
    )
    .addOption(
      list(
        '-i, --ignore <glob>',
        'what to leave out; repeatable; a leading ! includes it again',
        parsePattern,
      ),
    )
    .addOption(
      list(
        '-e, --ext <list>',
        'extensions that count, or * (default: code, templates, config)',
        parseExtensions,
      ),
    )
    .option('--imports', 'restart only for files that the worker has loaded, wherever they lie')
    .option('--no-gitignore', 'do not read .gitignore files')
    .addOption(
      value(
        '-d, --debounce <duration>',
        'quiet time before a restart (default: adaptive)',
        parseDuration,
      ),
    )
    .option('--poll', 'always poll (default: only where events cannot be relied on)')
    .option('--no-poll', 'never poll')
    .addOption(
      value(
        '--poll-interval <duration>',
        'time between polls (default: by the size of the tree)',
        parseDuration,
      ),
    )
    .optionsGroup('Config:')
    .option(
      '-c, --config <path>',
      'a reworker.json, package.json, pyproject.toml, Procfile or nodemon.json',
      configPath,
    )
    .addOption(list('--only <names>', 'run only these workers of the config', String))
    .addOption(
      list(
        '--keep <names>',
        'do not restart these workers on saves; !name restarts that one after all',
        String,
      ),
    )
    .addOption(
      list('--env-file <path>', 'watched, and read again for each start; repeatable', parsePattern),
    )
    .option('--expand-env', `fill in \${NAME} in env files`);
}

export function addRunFlags(command: Command): Command {
  return command
    .optionsGroup('Stopping:')
    .addOption(
      value(
        '-s, --signal <name>',
        'the stop signal (default: SIGTERM, or what a known queue needs)',
        parseSignal,
      ),
    )
    .addOption(
      list(
        '--launcher <name>',
        'a program or script that only starts the worker; repeatable',
        parseLaunchers,
      ),
    )
    .addOption(
      choice(
        '--signal-scope',
        ['auto', 'tree'],
        'tree signals every process at once (default: auto)',
      ),
    )
    .addOption(
      value(
        '-t, --stop-timeout <duration>',
        `time until the worker's processes are killed, or "never" (default: 60s for a known queue, else 10s)`,
        parseTimeout,
      ),
    )
    .optionsGroup('Starting:')
    .addOption(
      choice(
        '--on-exit',
        ['wait', 'restart', 'exit'],
        'when the worker ends by itself (default: wait)',
      ),
    )
    .option('--detach', 'run in the background, and return once the workers have booted')
    .option('--fast', 'restart sooner: boot the next worker before you save, where that is safe')
    .option('--overlap', 'start the new worker while the old one drains')
    .option('--no-overlap', 'wait for the old worker to end, also under --fast')
    .option('--warm', 'keep a spare Python or Node with the libraries already imported')
    .addOption(
      list(
        '--warm-exclude <module>',
        'a library that the spare must not import; repeatable',
        parseModules,
      ),
    )
    .option('--preboot', 'keep a booted spare of Celery or a Django command, and apply saves to it')
    .option('--check <shell command>', 'build or lint first; on failure the old worker stays')
    .option(
      '--compiler <shell command>',
      'keep a watching compiler, such as "tsc -w"; a save waits for its build',
    )
    .addOption(value('--ready <regex>', 'ready once a line of output matches', parseRegex))
    .addOption(value('--ready-port <port>', 'ready once this port accepts connections', parsePort))
    .addOption(
      value('--debug <[host:]port>', 'one debugger endpoint that outlives restarts', parseEndpoint),
    )
    .optionsGroup('Output:')
    .option('--pretty', "show the worker's JSON log records as readable lines")
    .addOption(
      choice(
        '--log-format',
        ['pretty', 'json'],
        "reworker's own lines, on stderr (default: pretty)",
      ),
    )
    .option('-I, --interactive', 'a terminal for each run, and keys: ? lists them')
    .option('-q, --quiet', 'only warnings and failures')
    .option('-v, --verbose', 'also each signal and stop, and what workers have in common for each')
    .option('--clear', 'clear the terminal at each restart');
}

/**
 * Returns only the flags that the user typed, so that no flag's default overrides a value in the
 * config file.
 */
export function givenFlags(command: Command): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(command.opts()).filter(([key]) => command.getOptionValueSource(key) === 'cli'),
  );
}

/**
 * Makes a flag that takes one value. The value is checked here so that an error can name the flag,
 * and is then passed on as it was written.
 */
export function value(flags: string, description: string, check: Check): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => checked(option.long, text, check));
}

export function list(flags: string, description: string, check: Check): Option {
  const option = new Option(flags, description);
  return option.argParser((text, earlier: string[] = []) => [
    ...earlier,
    checked(option.long, text, check),
  ]);
}

export function choice(flag: string, words: readonly string[], description: string): Option {
  return value(`${flag} <${words.join('|')}>`, description, (text) => {
    if (!words.includes(text))
      throw new ReworkerError(`"${text}" is not one of ${words.join(', ')}.`);
  });
}

/**
 * In watchexec, `-c` clears the screen and needs no value. So a value that is another flag, `clear`
 * or `reset` gets advice, unless a file has that name.
 */
function configPath(text: string): string {
  if (!/^(-|clear$|reset$)/.test(text) || existsSync(text)) return text;
  throw new ReworkerError('--config: it takes a file. To clear the screen, write --clear.');
}

export function checked(flag: string | undefined, text: string, check: Check): string {
  try {
    if (text === '--') throw new ReworkerError('its value is missing before "--".');
    check(text);
    return text;
  } catch (error) {
    throw new ReworkerError(`${flag}: ${errorMessage(error)}`);
  }
}
