import { type Command, Help, type Option } from 'commander';
import { mainCommand, SUBCOMMAND_NAMES, subcommand, summaryOf } from './commands.ts';

const INTRODUCTION = `reworker restarts a worker when its code changes, and lets its job finish first.

Examples:
  reworker -- celery -A shop worker       run one worker
  reworker --fast -- tsx src/worker.ts    restart sooner
  reworker --init                         write a reworker.json for this project
  reworker                                run the workers of that file
  reworker explain orders/tasks.py        say whether a save there restarts
  reworker status --wait && ./send-job    wait until the last save is running

Usage: reworker [options] [--] [command [args...]]`;

const COMMON_FLAGS =
  '--watch --ignore --ext --only --env-file --stop-timeout --detach --fast --check --debug --pretty --interactive';

const UNITS = `Durations carry a unit: 200ms, 1.5s, 2m. Quote globs, so that the shell leaves
them alone.`;

const MORE = `Run "reworker help --all" for every flag, or "reworker help status" for one
command.`;

/** This has to fit on a screen: 45 lines of 80 columns. */
export function shortHelp(): string {
  const main = mainCommand();
  const common = main.options.filter(({ long = '' }) => COMMON_FLAGS.split(' ').includes(long));
  const commands = `Commands:\n  ${SUBCOMMAND_NAMES.join(', ')}`;
  return page([INTRODUCTION, table('Common options:', common.map(rowOf)), commands, UNITS, MORE]);
}

export function fullHelp(): string {
  const flags = flagsOf(mainCommand());
  const headingOf = (flag: Option): string => flag.helpGroupHeading ?? 'Setting up:';
  const groups = [...new Set(flags.map(headingOf))].map((heading) =>
    table(heading, flags.filter((flag) => headingOf(flag) === heading).map(rowOf)),
  );
  const commands = SUBCOMMAND_NAMES.map((word): Row => {
    const command = subcommand(word);
    return [
      `${word} ${command.usage().replace('[options]', '')}`.replace(/ +/g, ' '),
      summaryOf(word),
    ];
  });
  return page([
    INTRODUCTION,
    ...groups,
    table('Commands, each with its own --help:', commands),
    UNITS,
  ]);
}

/** Unlike `command.options`, this has `--help`, and none of the hidden flags. */
export function flagsOf(command: Command): Option[] {
  return new Help().visibleOptions(command);
}

type Row = [term: string, description: string];

function rowOf({ flags, description }: Option): Row {
  return [flags, description];
}

function table(heading: string, rows: Row[]): string {
  const help = new Help();
  help.prepareContext({ helpWidth: Math.max(process.stdout.columns ?? 0, 80) });
  const width = Math.max(...rows.map(([term]) => term.length));
  const lines = rows.map(([term, description]) => help.formatItem(term, width, description, help));
  return [heading, ...lines].join('\n');
}

function page(paragraphs: string[]): string {
  return `${paragraphs.join('\n\n')}\n`;
}
