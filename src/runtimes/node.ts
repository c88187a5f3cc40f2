import { resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { findProgram, flagValues, type Launch, wordsOf } from '../util/command.ts';
import { readOrNothing } from '../util/paths.ts';
import { commandsIn } from './command-line.ts';
import { NODE_ENV_FILE } from './env-files.ts';
import { identify } from './programs.ts';
import { isShim, scriptInterpreter } from './shebang.ts';

const DEFAULT_INSPECTOR_PORT = 9229;

/** Whether the program itself is Node's, or one of the launchers that are made for Node. */
export function runsOnNode(argv: string[], launch: Omit<Launch, 'command'>): boolean {
  const { runtime, launcher } = identify(argv, launch);
  if (runtime === 'node' || launcher?.isForNode) return true;
  const script = runtime ? undefined : findProgram(argv[0] ?? '', launch);
  if (script === undefined) return false;
  const interpreter = identify(scriptInterpreter(script), launch).runtime;
  // On Windows a shim is a batch file.
  return (
    interpreter === 'node' ||
    (isShim(script) && (interpreter === 'shell' || script.toLowerCase().endsWith('.cmd')))
  );
}

/** Whether the command's own program runs on Node, also if a shell line names it. */
export function isNodeWorker(launch: Launch): boolean {
  return runsOnNode(wordsOf(launch.command), launch);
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
  const step = commandsIn(command, cwd).findLast(({ isLasting }) => isLasting);
  if (env.NODE_OPTIONS !== undefined || !step || !runsOnNode(step.argv, { cwd, env }))
    return env.NODE_OPTIONS;
  const texts = flagValues(NODE_ENV_FILE, step.argv).flatMap(
    (file) => readOrNothing(resolve(step.cwd, file)) ?? [],
  );
  return (parseEnv(texts.join('\n')) as NodeJS.ProcessEnv).NODE_OPTIONS;
}
