import { closeSync, fstatSync, openSync } from 'node:fs';
import Module from 'node:module';
import { isatty } from 'node:tty';
import type { Options } from '../config/schema.ts';
import { shortageIn } from '../errors.ts';
import type { Emit, EventBody, Exit, ReworkerEvent, WarningCode } from '../events.ts';
import { createLog } from '../output/log.ts';
import { Screen } from '../output/screen.ts';
import { TerminalWriter, WARN_UNREAD_AFTER_MS } from '../output/terminal-writer.ts';
import { Tracebacks } from '../output/tracebacks.ts';
import { type Libc, loadLibc } from '../process/linux/libc.ts';
import { reapOrphans } from '../process/linux/reaper.ts';
import { Supervisor } from '../supervisor/supervisor.ts';
import { formatDuration } from '../util/text.ts';
import { identitiesOf } from './control/identity.ts';
import { newId } from './control/places.ts';
import { serveControl } from './control/server.ts';
import { takeKeys } from './interactive/keys.ts';
import { Journal } from './logs/journal.ts';
import { whenScriptIsKilled } from './orphan.ts';
import { handleSignals } from './signals.ts';

const BROKEN_PIPE_STATUS = 141;
const NO_INIT =
  'as PID 1 without koffi, orphans cannot be reaped. Set "init: true" in the compose file, or use docker run --init';
const TERMINAL_UNREAD = `the terminal has read nothing for ${formatDuration(WARN_UNREAD_AFTER_MS)}, so workers that print have had to wait. After Ctrl-S, press Ctrl-Q`;

export type Reword = (message: string) => string;

export interface LaunchOptions {
  reword?: Reword;
  /** This is set under `--detach`. `id` and `fd` are those of its claim. */
  background?: { id: string; fd: number; isShown(event: ReworkerEvent): boolean };
}

export interface Launched {
  supervisor: Supervisor;
  emit: Emit;
  /** Resolves to the exit status. */
  ended: Promise<number>;
}

/**
 * Runs the library's supervisor, and adds all that belongs to a whole process: the log, signals,
 * keys, orphans, the control socket and the journal.
 */
export async function launch(
  options: Options,
  { reword = (message) => message, background }: LaunchOptions,
): Promise<Launched> {
  const libc = loadLibc();
  const terminals = [0, 1, 2].filter(isatty);
  const id = background?.id ?? newId();
  const warn = (code: WarningCode, message: string): void =>
    emit({ type: 'warning', code, message });
  const journal = new Journal(id, (warning) => show(warning));
  const screen = new Screen(new TerminalWriter(() => warn('unread-output', TERMINAL_UNREAD)));
  screen.recorder = journal;
  screen.isInBackground = background !== undefined;
  const supervisor = new Supervisor(options, { screen, keptOpen: background && [background.fd] });
  const log = createLog(
    {
      isTTY: process.stderr.isTTY,
      write: (text, worker) => screen.say(text, process.stderr, worker),
    },
    () => supervisor.logOptions,
    () => supervisor.plan.workers.map(({ name }) => name),
  );
  const show = (event: ReworkerEvent): void => {
    if (background?.isShown(event) !== false) log(event);
  };
  const report = (event: ReworkerEvent): void => {
    journal.addEvent(event);
    show(event);
  };
  const emit = (event: EventBody): void => report({ time: Date.now(), ...event });
  supervisor.on('event', (event) =>
    report(event.type === 'warning' ? { ...event, message: reword(event.message) } : event),
  );
  shareTracebacks(supervisor, screen);
  // In the background, the journal is the only place where anybody can read why reworker has died.
  process.on('uncaughtExceptionMonitor', (error) =>
    journal.addEvent({
      type: 'failure',
      time: Date.now(),
      message: `cannot go on: ${error.stack}`,
    }),
  );
  if (libc) reapOrphans(libc);
  else if (process.pid === 1) warn('no-init', NO_INIT);
  const keyboard =
    supervisor.logOptions.interactive && !background
      ? takeKeys(supervisor, screen, emit)
      : undefined;
  handleSignals(supervisor, keyboard);

  let isQuitting = false;
  supervisor.on('quitting', () => {
    isQuitting = true;
  });
  whenScriptIsKilled(() => {
    if (!isQuitting)
      warn('orphaned', 'the script that started reworker has been killed, so reworker stops too');
    void supervisor.stop();
  });

  let hasDroppedOutput = false;
  process.stdout.on('error', (error) => {
    const shortage = shortageIn(error);
    // Any other error means that the reader has gone, as in `reworker … | head`. The pipeline then
    // has to end, as it would without reworker.
    if (!shortage) return void supervisor.stop();
    if (!hasDroppedOutput)
      warn(
        'shortage',
        `the workers' output is being lost, since ${shortage}. The workers keep running`,
      );
    hasDroppedOutput = true;
  });
  supervisor.on('exited', (exit) => hasStdoutLostReader(exit, libc) && void supervisor.stop());

  // The rest of the setup waits for a turn of the event loop, so that it does not delay the
  // workers' first start.
  await new Promise(setImmediate);
  // V8 accepts a compile cache only under the flags that it was saved with. So the cache is saved
  // before the flag below is changed.
  (Module as { flushCompileCache?: () => void }).flushCompileCache?.();
  // Scanning a large tree would grow the young generation by 30 MB, which V8 never gives back.
  (await import('node:v8')).setFlagsFromString('--semi-space-growth-factor=1');
  const details = () => ({
    identities: identitiesOf(supervisor.plan, options.command !== undefined),
    unrecordedWarning: journal.unrecordedWarning?.message,
  });
  const server = await serveControl({ id, supervisor, details }, emit);
  journal.open(server && String(server.address()));
  const ended = supervisor.done.finally(() => {
    keyboard?.close();
    server?.close();
    process.once('exit', () => dropDeadTerminals(terminals));
  });
  return { supervisor, emit, ended };
}

/** Whoever asks for every line, or reads the output by a program, gets each traceback whole. */
function shareTracebacks(supervisor: Supervisor, screen: Screen): void {
  const tracebacks = new Tracebacks();
  supervisor.on('config', () => {
    const { verbose, logFormat } = supervisor.logOptions;
    screen.tracebacks = verbose || logFormat === 'json' ? undefined : tracebacks;
  });
  supervisor.on('restarting', () => tracebacks.onRestart());
  supervisor.on('started', () => tracebacks.onStart());
  tracebacks.onStart();
}

/**
 * Closes reworker's own inspector. Under `NODE_OPTIONS=--inspect`, Node has opened it on the port
 * that is meant for the worker.
 */
export async function freeInspectorPort(): Promise<void> {
  // Node 20 also applies the NODE_OPTIONS in any --env-file among reworker's arguments, without
  // showing it in process.env.
  const mayBeOpen =
    /--inspect/.test(process.env.NODE_OPTIONS ?? '') ||
    process.argv.some((word) => word.startsWith('--env-file'));
  const isMeantForReworker = process.execArgv.some((word) => word.startsWith('--inspect'));
  if (mayBeOpen && !isMeantForReworker && process.features.inspector)
    (await import('node:inspector')).close();
}

function hasStdoutLostReader({ status }: Exit, libc: Libc | undefined): boolean {
  const stats = fstatSync(1);
  return (
    (stats.isFIFO() || stats.isSocket()) &&
    (libc?.hasLostReader(1) ?? status === BROKEN_PIPE_STATUS)
  );
}

/**
 * At exit Node restores the modes of every terminal that it started with, and aborts if one has
 * been closed. So each closed terminal is replaced by /dev/null.
 */
function dropDeadTerminals(terminals: number[]): void {
  for (const fd of terminals.filter((fd) => !isatty(fd))) {
    closeSync(fd);
    openSync('/dev/null', 'r+');
  }
}
