// Identifies the program that a process or a command runs. Stopping, `--debug`, the probes and
// `explain` all rely on it.
import { type Invocation, parseInvocation, stemOf } from './invocation.ts';
import { type Launcher, type Profile, ROWS, type Row } from './known-programs.ts';

const DJANGO_SCRIPT = /^(manage|django|django-admin)$/;
/**
 * reworker knows nothing about a program that `--launcher` names, so it assumes that it may build.
 */
const USER_LAUNCHER: Launcher = { starts: 'task', builds: true };

export interface Program extends Invocation {
  row?: Row;
  /** Set if, with these arguments, the program only starts another one. */
  launcher?: Launcher;
  /** Set if it is the worker of a known queue. */
  queue?: Profile;
  djangoCommand?: string;
}

export interface Setting {
  /** The folder that the paths in the argv are relative to. */
  cwd?: string;
  /** The names that the user has given with `--launcher`. */
  launchers?: readonly string[];
}

export function identify(
  argv: readonly string[],
  { cwd = '.', launchers = [] }: Setting = {},
): Program {
  const call = parseInvocation(argv, cwd);
  const row = rowOf(call, cwd);
  // A script of a known package takes that program's name, so tsx's `cli.mjs` is called `tsx`.
  const name = row?.names?.includes(call.name) ? call.name : (row?.names?.[0] ?? call.name);
  const djangoCommand = DJANGO_SCRIPT.test(name)
    ? call.args.find((word) => !word.startsWith('-'))
    : undefined;
  const program = { ...call, name, row, djangoCommand };
  const knownLauncher = row?.launcher?.when?.(call, cwd) === false ? undefined : row?.launcher;
  const names = [name, call.name, call.executable, stemOf(call.script ?? '')];
  const isUserLauncher = launchers.some((each) => names.includes(stemOf(each)));
  if (knownLauncher || isUserLauncher)
    return { ...program, launcher: knownLauncher ?? USER_LAUNCHER };
  const queue = djangoCommand
    ? ROWS.find((each) => each.queue?.commands?.test(djangoCommand))?.queue
    : row?.queue;
  return { ...program, queue };
}

/**
 * Returns the name by which `--launcher` would select this program. For a script, that is the
 * script's name, even if a shell or Bun runs it.
 */
export function launcherName({ name, script, row, runtime }: Program): string {
  return script && (runtime === 'shell' || row?.launcher) ? stemOf(script) : name;
}

/**
 * Lists the launcher names that the Python probe compares with its own console script or module, to
 * tell whether it is running inside a launcher.
 */
export function launcherNames(): string[] {
  return ROWS.flatMap(({ launcher, names = [] }) =>
    launcher && !launcher.isForNode && !launcher.when ? names : [],
  );
}

/** Returns a regular expression for the path of a Node script that is a launcher. */
export function nodeLauncherPattern(): string {
  const patterns = ROWS.filter(({ launcher }) => launcher).flatMap((row) => [
    ...(row.packages ?? []).map((name) => `/node_modules/${name}/(?!(.*/)?node_modules/)`),
    ...(row.launcher?.when ? [] : (row.names ?? [])).map((name) => `/${name}$`),
    ...(row.standaloneScripts ? [`/${row.standaloneScripts.source.slice(1, -1)}\\.[cm]?js$`] : []),
  ]);
  return patterns.join('|');
}

function rowOf(call: Invocation, cwd: string): Row | undefined {
  const { name, owner, runtime, isSourceFile } = call;
  const matching = isSourceFile ? undefined : ROWS.find(({ matches }) => matches?.(call, cwd));
  if (matching) return matching;
  // A source file such as `nest.js` or `postgres.py` is the user's worker, not the known program.
  // Queues are the exception, because Huey's script was long installed as `huey_consumer.py`.
  const hasName = ({ names, queue, standaloneScripts }: Row): boolean | undefined =>
    isSourceFile && !queue ? standaloneScripts?.test(name) : names?.includes(name);
  const row = ROWS.find(({ packages }) => owner && packages?.includes(owner)) ?? ROWS.find(hasName);
  // `python -m nest` and `python -m postgres` also run the user's own code, not the known program.
  return runtime === 'python' && (row?.isServer || row?.launcher?.isForNode) ? undefined : row;
}
