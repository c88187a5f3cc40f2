import { dirname, extname } from 'node:path';
import type { Options } from '../config/schema.ts';
import { parseTimeout } from '../config/values.ts';
import { ReworkerError } from '../errors.ts';
import { findProgram } from '../util/command.ts';
import { statOrNothing } from '../util/paths.ts';
import { didYouMean } from '../util/text.ts';
import { parseAutoRestart } from './auto-restart.ts';
import {
  isSubcommand,
  mainCommand,
  type Shell,
  SUBCOMMAND_NAMES,
  type Subcommand,
  subcommand,
} from './commands.ts';
import type { ControlCommand } from './control/protocol.ts';
import { checked, givenFlags } from './flags.ts';
import { adviceForFlag, adviseOnHabit, isProgram } from './habits.ts';
import { fullHelp, shortHelp } from './help.ts';
import type { LogsRequest } from './logs/command.ts';
import { parseWith } from './parser.ts';
import type { Reword } from './run.ts';

export type Request =
  | { kind: 'run'; options: Options; reword?: Reword; isDetached?: boolean }
  | { kind: 'explain'; paths: string[]; options: Options }
  | { kind: 'control'; command: ControlCommand; json: boolean }
  | ({ kind: 'logs' } & LogsRequest)
  | { kind: 'quit'; now: boolean }
  | { kind: 'help'; text: string }
  | { kind: 'init' }
  | { kind: 'completions'; shell: Shell; typed: string[] };

/** These words could be run as programs before they were subcommands, so such a program wins. */
const YIELD_TO_PROGRAMS = ['stop', 'logs', 'quit', 'help'];

export function parseArguments(argv: string[]): Request {
  const main = mainCommand().configureHelp({
    formatHelp: argv.includes('--all') ? fullHelp : shortHelp,
  });
  // These three flags concern the process, so the library and the config have no such keys.
  const { detach, init, completions, ...flags } = givenFlags(parseWith(main, argv, adviceForFlag));
  const [word = '', ...rest] = main.args;
  const before = argv.slice(0, argv.length - main.args.length);
  const hasDashes = before.at(-1) === '--';
  if (init) {
    if (argv.length === 1) return { kind: 'init' };
    throw new ReworkerError('--init takes no command and no other flag. Run it by itself.');
  }
  // The script that this prints calls reworker again, with the words typed so far after `--`.
  if (completions)
    return { kind: 'completions', shell: completions as Shell, typed: hasDashes ? main.args : [] };

  const isDetached = detach === true;
  // The project's node_modules/.bin is not searched here, so that no package can hide a subcommand.
  const yields = YIELD_TO_PROGRAMS.includes(word) && isProgram(word, { ...flags, command: 'true' });
  if (!hasDashes && isSubcommand(word) && !yields) {
    const request = parseSubcommand(word, rest, flags);
    if (request.kind === 'run') return { ...request, isDetached };
    if (!isDetached) return request;
    throw new ReworkerError(
      `--detach starts workers, so it cannot go with "${word}". Leave it out.`,
    );
  }
  if (word && !hasDashes) {
    adviseOnHabit(before, main.args, flags);
    refuseExpandedGlob(before, word);
    refuseMisspeltSubcommand(word, { ...flags, command: main.args });
  }
  return {
    kind: 'run',
    isDetached,
    options: { config: true, ...flags, command: main.args.length > 0 ? main.args : undefined },
  };
}

function parseSubcommand(word: Subcommand, argv: string[], flags: Options): Request {
  switch (word) {
    case 'explain':
      return parseExplain(argv, flags);
    case 'auto-restart': {
      const { options, reword } = parseAutoRestart(argv);
      return { kind: 'run', options: { ...options, ...flags }, reword };
    }
    case 'logs':
      return parseLogs(argv);
    case 'quit':
      return parseQuit(argv);
    case 'help':
      return { kind: 'help', text: helpFor(argv) };
    default:
      return parseControl(word, argv);
  }
}

function parseExplain(argv: string[], flags: Options): Request {
  const dashes = argv.includes('--') ? argv.indexOf('--') : argv.length;
  const command = parseWith(subcommand('explain'), argv.slice(0, dashes), adviceForFlag);
  const script = dashes + 1 < argv.length ? argv.slice(dashes + 1) : undefined;
  return {
    kind: 'explain',
    paths: command.args,
    options: { config: true, ...flags, ...givenFlags(command), command: script },
  };
}

function parseLogs(argv: string[]): Request {
  const command = parseWith(subcommand('logs'), argv);
  const { follow = false, run = false, json = false, lines } = command.opts();
  return { kind: 'logs', workers: command.args, follow, run, json, lines: lines && Number(lines) };
}

function parseQuit(argv: string[]): Request {
  const command = parseWith(subcommand('quit'), argv);
  if (command.args.length === 0) return { kind: 'quit', now: command.opts().now === true };
  throw new ReworkerError(
    'quit ends all workers, and takes no name. For one, use "reworker stop".',
  );
}

function helpFor(argv: string[]): string {
  const command = parseWith(subcommand('help'), argv);
  const [word] = command.args;
  if (word === undefined) return command.opts().all ? fullHelp() : shortHelp();
  if (isSubcommand(word)) return subcommand(word).helpInformation();
  const advice = didYouMean(word, SUBCOMMAND_NAMES) || ' "reworker help --all" lists them.';
  throw new ReworkerError(`there is no command "${word}".${advice}`);
}

function parseControl(action: Subcommand & ControlCommand['action'], argv: string[]): Request {
  // `--wait=30s` is parsed by hand. If commander knew that the flag takes an optional value, it
  // would take the worker's name in `--wait worker` for that value.
  const waitWithLimit =
    action === 'status' ? argv.findLast((each) => each.startsWith('--wait=')) : undefined;
  const words = argv.map((each) => (waitWithLimit && each.startsWith('--wait=') ? '--wait' : each));
  const command = parseWith(subcommand(action), words);
  const { now, json, wait } = command.opts();
  const timeout =
    waitWithLimit && checked('--wait', waitWithLimit.slice('--wait='.length), parseTimeout);
  const workers = command.args;
  return {
    kind: 'control',
    command: { action: wait ? 'wait' : action, workers, now, timeout },
    json: json === true,
  };
}

function refuseMisspeltSubcommand(word: string, options: Options): void {
  const suggestion = /^[a-z-]{4,}$/.test(word) && didYouMean(word, SUBCOMMAND_NAMES);
  if (!suggestion || isProgram(word, options)) return;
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
