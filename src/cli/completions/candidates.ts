// Works out what may follow the words that have been typed, from the flags' own definitions.
import type { Command, Option } from 'commander';
import {
  isSubcommand,
  mainCommand,
  type Shell,
  SUBCOMMAND_NAMES,
  subcommand,
  summaryOf,
} from '../commands.ts';
import { workersOf } from '../habits.ts';
import { flagsOf } from '../help.ts';

type Candidate = [word: string, description?: string];

type Answer =
  | { kind: 'words'; candidates: Candidate[] }
  | { kind: 'files' }
  /** The worker's command begins at this index of the typed words. */
  | { kind: 'command'; at: number };

/**
 * Answers a completion script. The last typed word is the one under the cursor, and may be empty.
 * The answer's first line is `files`, `command` with an index, or `words`. After `words`, each line
 * has a candidate, and perhaps a tab and its description.
 */
export function answerFor(shell: Shell, typed: string[]): string {
  const groups = shell === 'bash' ? regroup(typed) : typed.map((word) => [word]);
  const words = groups.map((group) => group.join(''));
  const answer = complete(words);
  if (answer.kind === 'files') return 'files\n';
  if (answer.kind === 'command') return `command ${groups.slice(0, answer.at).flat().length}\n`;
  const current = words.at(-1) ?? '';
  // Bash replaces only the part of the word that follows its last `=`.
  const kept = shell === 'bash' ? current.lastIndexOf('=') + 1 : 0;
  const lines = answer.candidates
    .filter(([word]) => word.startsWith(current))
    .map(([word, description]) => [word.slice(kept), description ?? []].flat().join('\t'));
  return ['words', ...lines, ''].join('\n');
}

/** Bash splits a word at `=` and `:`, and passes those as words of their own. */
function regroup(typed: string[]): string[][] {
  const groups: string[][] = [];
  const isBreak = (word = ''): boolean => /^[=:]+$/.test(word);
  for (const [at, word] of typed.entries()) {
    const last = groups.at(-1);
    if (last && (isBreak(word) || isBreak(typed[at - 1]))) last.push(word);
    else groups.push([word]);
  }
  return groups;
}

function complete(words: string[]): Answer {
  const main = mainCommand();
  const current = words.at(-1) ?? '';
  let command = main;
  let config: string | undefined;
  for (let at = 0; at < words.length - 1; at++) {
    const word = words[at] ?? '';
    const [name = '', joined] = word.split(/=(.*)/s);
    const flag = flagNamed(command, name);
    if (word === '--') return { kind: 'command', at: at + 1 };
    if (flag?.required) {
      if (joined === undefined && ++at === words.length - 1) return valuesOf(flag, current, config);
      if (flag.long === '--config') config = joined ?? words[at];
    } else if (command === main && !word.startsWith('-')) {
      if (!isSubcommand(word)) return { kind: 'command', at };
      command = subcommand(word);
    }
  }

  if (current.startsWith('-')) {
    const flag = current.includes('=') && flagNamed(command, current.split('=')[0] ?? '');
    if (flag) return valuesOf(flag, current, config);
    const candidates = flagsOf(command).map(
      ({ long = '', description }): Candidate => [long, description],
    );
    return { kind: 'words', candidates };
  }
  const commands = SUBCOMMAND_NAMES.map((word): Candidate => [word, summaryOf(word)]);
  const argument = command.registeredArguments[0]?.name();
  if (argument === 'worker')
    return { kind: 'words', candidates: workerNames(config).map((name) => [name]) };
  if (argument === 'path') return { kind: 'files' };
  if (argument === undefined) return { kind: 'words', candidates: [] };
  const mayBeSubcommand = command === main && commands.some(([word]) => word.startsWith(current));
  return mayBeSubcommand || command.name() === 'reworker help'
    ? { kind: 'words', candidates: commands }
    : { kind: 'command', at: words.length - 1 };
}

function flagNamed(command: Command, name: string): Option | undefined {
  return command.options.find(({ long, short }) => name === long || name === short);
}

/** A flag's placeholder says what it takes: `<path>`, `<names>`, or choices such as `<auto|tree>`. */
function valuesOf(flag: Option, current: string, config: string | undefined): Answer {
  const placeholder = /<(.*)>/.exec(flag.flags)?.[1] ?? '';
  if (/path|glob|folder/.test(placeholder)) return { kind: 'files' };
  const choices = placeholder.includes('|') ? placeholder.split('|') : [];
  const values = placeholder === 'names' ? workerNames(config) : choices;
  // The word may begin with the flag and `=`, and with earlier names of a list.
  const start = /^.*[=,]/.exec(current)?.[0] ?? '';
  return { kind: 'words', candidates: values.map((value) => [start + value]) };
}

function workerNames(config: string | undefined): string[] {
  // An empty `only` overrides the config's own, so that every worker is listed.
  return workersOf({ config: config ?? true, only: [] }).flatMap(({ name }) => name ?? []);
}
