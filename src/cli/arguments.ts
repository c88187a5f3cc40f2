import { readFileSync } from 'node:fs';
import { dirname, extname } from 'node:path';
import type { Command } from 'commander';
import type { Options } from '../config/schema.ts';
import { parseTimeout } from '../config/values.ts';
import { ReworkerError } from '../errors.ts';
import { findProgram } from '../util/command.ts';
import { packageFile, statOrNothing } from '../util/paths.ts';
import { didYouMean } from '../util/text.ts';
import { parseAutoRestart } from './auto-restart.ts';
import { ACTIONS, type ControlCommand } from './control/protocol.ts';
import { addRunFlags, addWatchFlags, checked, givenFlags, value } from './flags.ts';
import { adviceForFlag, isProgram, refuseHabit } from './habits.ts';
import type { LogsRequest } from './logs/command.ts';
import { newCommand, parseWith } from './parser.ts';
import type { Reword } from './run.ts';

export type Request =
  | { kind: 'run'; options: Options; reword?: Reword; isDetached?: boolean }
  | { kind: 'explain'; paths: string[]; options: Options }
  | { kind: 'control'; command: ControlCommand; json: boolean }
  | ({ kind: 'logs' } & LogsRequest)
  | { kind: 'quit'; now: boolean };

const USAGE = `[options] [--] <command> [args...]
       reworker [options]                    run the workers of the config file
       reworker explain [path...] [-- cmd]   why a path does or does not restart
       reworker restart [--now] [worker...]
       reworker stop|pause|resume [worker...]
       reworker status [--json] [--wait[=30s]] [worker...]
       reworker logs [--follow] [--lines N] [--run] [--json] [worker...]
       reworker quit [--now]
       reworker auto-restart ...             takes watchmedo's flags`;

/** These words could be run as programs before they were subcommands, so such a program wins. */
const YIELD_TO_PROGRAMS = ['stop', 'logs', 'quit'];

const NOW_HELP = 'do not wait for the current job: act as if --stop-timeout had passed';

const EXAMPLES = `
Examples:
  reworker -- celery -A shop worker
  reworker --stop-timeout 5m --ignore tests -- rq worker
  reworker --watch src --check "npx tsc" -- node dist/worker.js
  reworker --debug 9229 -- tsx src/worker.ts

Durations carry a unit: 200ms, 1.5s, 2m. Quote globs, so that the shell leaves them alone.`;

export function parseArguments(argv: string[]): Request {
  const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'));
  const main = addRunFlags(addWatchFlags(newCommand('reworker').version(version)))
    .usage(USAGE)
    .description('Runs a worker, and restarts it gracefully when its code changes.')
    .addHelpText('after', EXAMPLES)
    .argument('[command...]')
    .passThroughOptions();
  // `--detach` concerns the process, so the library and the config have no such key.
  const { detach, ...flags } = givenFlags(parseWith(main, argv, adviceForFlag));
  const isDetached = detach === true;
  const [word = '', ...rest] = main.args;
  const before = argv.slice(0, argv.length - main.args.length);
  const subcommand = before.at(-1) === '--' ? undefined : parseSubcommand(word, rest, flags);
  if (subcommand?.kind === 'run') return { ...subcommand, isDetached };
  if (subcommand && isDetached)
    throw new ReworkerError(
      `--detach starts workers, so it cannot go with "${word}". Leave it out.`,
    );
  if (subcommand) return subcommand;
  if (word && before.at(-1) !== '--') {
    refuseHabit(before, main.args, flags);
    refuseExpandedGlob(before, word);
    refuseMisspeltSubcommand(word);
  }
  return {
    kind: 'run',
    isDetached,
    options: { config: true, ...flags, command: main.args.length > 0 ? main.args : undefined },
  };
}

function parseSubcommand(
  word: string,
  argv: string[],
  flags: Record<string, unknown>,
): Request | undefined {
  const command = newCommand(`reworker ${word}`);
  if (word === 'explain') {
    const dashes = argv.includes('--') ? argv.indexOf('--') : argv.length;
    addWatchFlags(command)
      .usage('[options] [path...] [-- command]')
      .description(
        'Says why each path does or does not restart. With no path, says what is watched.',
      )
      .argument('[path...]');
    parseWith(command, argv.slice(0, dashes), adviceForFlag);
    const script = dashes + 1 < argv.length ? argv.slice(dashes + 1) : undefined;
    return {
      kind: 'explain',
      paths: command.args,
      options: { config: true, ...flags, ...givenFlags(command), command: script },
    };
  }
  if (word === 'auto-restart') {
    const { options, reword } = parseAutoRestart(argv);
    return { kind: 'run', options: { ...options, ...flags }, reword };
  }
  if (YIELD_TO_PROGRAMS.includes(word) && isProgram([word, ...argv], flags)) return undefined;
  if (word === 'logs') return parseLogs(command, argv);
  const action = ACTIONS.find((each) => each === word);
  if (action === 'quit') {
    command
      .description('Stops all workers gracefully and ends reworker. It returns when all are gone.')
      .option('--now', NOW_HELP)
      .argument('[worker...]');
    const { now } = parseWith(command, argv).opts();
    if (command.args.length === 0) return { kind: 'quit', now: now === true };
    throw new ReworkerError(
      'quit ends all workers, and takes no name. For one, use "reworker stop".',
    );
  }
  return action && parseControl(action, command, argv);
}

function parseLogs(command: Command, argv: string[]): Request {
  command
    .description("Prints the workers' output and reworker's own lines, also after it has ended.")
    .argument('[worker...]')
    .option('-f, --follow', 'go on printing until reworker ends')
    .addOption(value('-n, --lines <N>', 'only the last N lines', parseCount))
    .option('--run', "only each worker's newest run")
    .option('--json', 'print a JSON object for each line');
  const { follow = false, run = false, json = false, lines } = parseWith(command, argv).opts();
  return { kind: 'logs', workers: command.args, follow, run, json, lines: lines && Number(lines) };
}

function parseCount(text: string): void {
  if (!/^\d+$/.test(text))
    throw new ReworkerError(`"${text}" is not a number of lines, such as 50.`);
}

function parseControl(action: ControlCommand['action'], command: Command, argv: string[]): Request {
  command
    .description('Talks to the reworker that is running in this folder, or in one above it.')
    .argument('[worker...]');
  if (action === 'restart') command.option('--now', NOW_HELP);
  if (action === 'status') {
    command
      .option('--json', 'print JSON')
      .option(
        '--wait',
        'wait until a new job would run the latest saved code; --wait=30s sets a limit',
      );
  }
  // `--wait=30s` is parsed by hand. If commander knew that the flag takes an optional value, it
  // would take the worker's name in `--wait worker` for that value.
  const waitWithLimit =
    action === 'status' ? argv.findLast((each) => each.startsWith('--wait=')) : undefined;
  const words = argv.map((each) => (waitWithLimit && each.startsWith('--wait=') ? '--wait' : each));
  const { now, json, wait } = parseWith(command, words).opts();
  const timeout =
    waitWithLimit && checked('--wait', waitWithLimit.slice('--wait='.length), parseTimeout);
  const workers = command.args;
  return {
    kind: 'control',
    command: { action: wait ? 'wait' : action, workers, now, timeout },
    json: json === true,
  };
}

function refuseMisspeltSubcommand(word: string): void {
  const suggestion =
    /^[a-z-]{4,}$/.test(word) &&
    didYouMean(word, [...ACTIONS, 'logs', 'explain', 'auto-restart', '--help']);
  if (!suggestion || findProgram(word, { cwd: '.', env: process.env })) return;
  throw new ReworkerError(`cannot run "${word}": no such command.${suggestion}`, 127);
}

/**
 * The shell expands an unquoted `--watch *.py` to `--watch a.py b.py`, which would run b.py as the
 * command.
 */
function refuseExpandedGlob(before: string[], word: string): void {
  const [flag = '', given = ''] = before.slice(-2);
  if (
    !['-w', '--watch', '-i', '--ignore'].includes(flag) ||
    dirname(given) !== dirname(word) ||
    !word
  )
    return;
  const stats = statOrNothing(word);
  const isSibling = stats !== undefined && statOrNothing(given) !== undefined;
  const isRunnable = findProgram(word, { cwd: '.', env: process.env }) !== undefined;
  if (!isSibling || (isRunnable && !(extname(word) && extname(word) === extname(given)))) return;
  const glob = `${dirname(given) === '.' ? '' : `${dirname(given)}/`}*${extname(word) === extname(given) ? extname(word) : ''}`;
  throw new ReworkerError(
    `"${word}" follows ${flag} ${given}: it looks as if the shell expanded a glob. Quote it: ${flag} "${glob}". If ${word} is the command, put -- before it.`,
  );
}
