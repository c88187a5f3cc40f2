import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { parseEnv, promisify } from 'node:util';
import { findProgram, flagValues, type Launch, wordsOf } from '../util/command.ts';
import { readOrNothing } from '../util/paths.ts';
import { commandsIn } from './command-line.ts';
import { NODE_ENV_FILE_FLAG } from './env-files.ts';
import { identify } from './programs.ts';
import { isShim, scriptInterpreter } from './shebang.ts';

const DEFAULT_INSPECTOR_PORT = 9229;

/** Whether the program is Node, a script that runs on Node, or a launcher that is made for Node. */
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

/** Whether the command's first program runs on Node. The command may be an argv or a shell line. */
export function isNodeWorker(launch: Launch): boolean {
  return runsOnNode(wordsOf(launch.command), launch);
}

/** Returns the path of the Node that a Node worker runs on. */
export function nodeOf(launch: Launch): string {
  const [first = ''] = wordsOf(launch.command);
  const name = identify([first]).runtime === 'node' ? first : 'node';
  return findProgram(name, launch) ?? name;
}

/** Whether that Node has the module hooks that a spare needs. If it cannot be asked, it may. */
export function hasModuleHooks(node: string, { cwd, env }: Launch): Promise<boolean> {
  const options = { cwd, env: { ...env, NODE_OPTIONS: undefined }, timeout: 5000 };
  return promisify(execFile)(node, ['-p', 'typeof require("module").registerHooks'], options).then(
    ({ stdout }) => !stdout.includes('undefined'),
    () => true,
  );
}

/**
 * Returns the port that `--inspect`, `--inspect-brk` or `--inspect-wait` opens, where 0 means any
 * free port. Returns undefined if there is no such flag.
 */
export function inspectorPort(argv: readonly string[], nodeOptions = ''): number | undefined {
  let isEnabled = false;
  let port = DEFAULT_INSPECTOR_PORT;
  for (const word of [...wordsOf(nodeOptions), ...argv]) {
    const match = /^--inspect(-brk|-wait|-port)?(?:=(?:.*:)?(\d+)|=.*)?$/.exec(word);
    if (!match) continue;
    isEnabled ||= match[1] !== '-port';
    port = Number(match[2] ?? port);
  }
  return isEnabled ? port : undefined;
}

/**
 * Returns the NODE_OPTIONS that the worker would have without reworker. That may come from an
 * `--env-file`, whose value Node ignores once reworker sets the variable itself.
 */
export function nodeOptionsOf({ command, cwd, env }: Launch): string | undefined {
  const lasting = commandsIn(command, cwd).findLast(({ isLasting }) => isLasting);
  if (env.NODE_OPTIONS !== undefined || !lasting || !runsOnNode(lasting.argv, { cwd, env }))
    return env.NODE_OPTIONS;
  const texts = flagValues(NODE_ENV_FILE_FLAG, lasting.argv).flatMap(
    (file) => readOrNothing(resolve(lasting.cwd, file)) ?? [],
  );
  return (parseEnv(texts.join('\n')) as NodeJS.ProcessEnv).NODE_OPTIONS;
}
