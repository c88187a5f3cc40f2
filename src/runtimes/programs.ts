// Says what a process or a command is. Stopping, `--debug`, the probes and `explain` all ask here.
import { type Invocation, parseInvocation, stemOf } from './invocation.ts';
import { type Launcher, type Profile, ROWS, type Row } from './known-programs.ts';

const DJANGO = /^(manage|django|django-admin)$/;
/** Nothing is known of a launcher that the user names. */
const NAMED_LAUNCHER: Launcher = { starts: 'task', builds: true };

export interface Program extends Invocation {
  row?: Row;
  /** Set if, called this way, it only starts another program. */
  launcher?: Launcher;
  /** Set if it is the worker of a known queue. */
  queue?: Profile;
  djangoCommand?: string;
}

export interface Setting {
  /** What the paths in the argv are relative to. */
  cwd?: string;
  /** The names that `--launcher` has given. */
  launchers?: readonly string[];
}

export function identify(
  argv: readonly string[],
  { cwd = '.', launchers = [] }: Setting = {},
): Program {
  const call = parseInvocation(argv, cwd);
  const row = rowOf(call, cwd);
  // A file of a known package goes by that program's name: tsx's is `cli.mjs`.
  const name = row?.names?.includes(call.name) ? call.name : (row?.names?.[0] ?? call.name);
  const djangoCommand = DJANGO.test(name)
    ? call.args.find((word) => !word.startsWith('-'))
    : undefined;
  const program = { ...call, name, row, djangoCommand };
  const known = row?.launcher?.when?.(call, cwd) === false ? undefined : row?.launcher;
  const names = [name, call.name, call.executable, stemOf(call.script ?? '')];
  const isNamed = launchers.some((each) => names.includes(stemOf(each)));
  if (known || isNamed) return { ...program, launcher: known ?? NAMED_LAUNCHER };
  const queue = djangoCommand
    ? ROWS.find((each) => each.queue?.commands?.test(djangoCommand))?.queue
    : row?.queue;
  return { ...program, queue };
}

/** The name to give to `--launcher` for a program: that of its script, also where a shell or Bun runs it. */
export function launcherName({ name, script, row, runtime }: Program): string {
  return script && (runtime === 'shell' || row?.launcher) ? stemOf(script) : name;
}

/** The names by which a Python process can tell that it is a launcher: those of console scripts and of modules. */
export function launcherNames(): string[] {
  return ROWS.flatMap(({ launcher, names = [] }) =>
    launcher && !launcher.isForNode && !launcher.when ? names : [],
  );
}

function rowOf(call: Invocation, cwd: string): Row | undefined {
  const { name, owner, runtime, isSourceFile } = call;
  const matching = isSourceFile ? undefined : ROWS.find(({ matches }) => matches?.(call, cwd));
  if (matching) return matching;
  // `nest.js` or `postgres.py` is somebody's worker. Huey's script, though, was long installed as `huey_consumer.py`.
  const hasName = ({ names, queue, standaloneScripts }: Row): boolean | undefined =>
    isSourceFile && !queue ? standaloneScripts?.test(name) : names?.includes(name);
  const row = ROWS.find(({ packages }) => owner && packages?.includes(owner)) ?? ROWS.find(hasName);
  // And so is `python -m nest` or `python -m postgres`.
  return runtime === 'python' && (row?.isServer || row?.launcher?.isForNode) ? undefined : row;
}
