import { basename, resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { findProgram, type Launch, wordsOf } from '../util/command.ts';
import { readOrNothing } from '../util/paths.ts';
import { stepsOf } from './command-line.ts';
import { scriptInterpreter } from './shebang.ts';

const DEFAULT_INSPECTOR_PORT = 9229;
const NODE_PROGRAMS = /^(node|nodejs|tsx|ts-node|npm|npx|yarn|pnpm)(\.exe|\.cmd)?$/i;

export function runsOnNode([first = '']: string[], launch: Omit<Launch, 'command'>): boolean {
  if (NODE_PROGRAMS.test(basename(first))) return true;
  const script = findProgram(first, launch);
  return script !== undefined && NODE_PROGRAMS.test(basename(scriptInterpreter(script)[0] ?? ''));
}

/** The port that `--inspect` and its kin ask for; 0 for any. Nothing if there is no such flag. */
export function inspectorPort(argv: readonly string[], nodeOptions = ''): number | undefined {
  let isAsked = false;
  let port = DEFAULT_INSPECTOR_PORT;
  for (const word of [...wordsOf(nodeOptions), ...argv]) {
    const match = /^--inspect(-brk|-wait|-port)?(?:=(?:.*:)?(\d+)|=.*)?$/.exec(word);
    if (!match) continue;
    isAsked ||= match[1] !== '-port';
    port = Number(match[2] ?? port);
  }
  return isAsked ? port : undefined;
}

/** NODE_OPTIONS as the worker would have it. Node takes it from an `--env-file` only as long as we do not set it. */
export function nodeOptionsOf({ command, cwd, env }: Launch): string | undefined {
  const step = stepsOf(command, cwd).findLast(({ isLasting }) => isLasting);
  if (env.NODE_OPTIONS !== undefined || !step || !runsOnNode(step.argv, { cwd, env })) return env.NODE_OPTIONS;
  const texts = step.argv.flatMap((word, index) => {
    const match = /^--env-file(?:-if-exists)?(?:=(.*))?$/.exec(word);
    return (match && readOrNothing(resolve(step.cwd, match[1] ?? step.argv[index + 1] ?? ''))) ?? [];
  });
  return (parseEnv(texts.join('\n')) as NodeJS.ProcessEnv).NODE_OPTIONS;
}
