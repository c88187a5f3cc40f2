import { closeSync, fstatSync, openSync } from 'node:fs';
import Module from 'node:module';
import { isatty } from 'node:tty';
import type { Options } from '../config/schema.ts';
import type { EventBody, Exit } from '../events.ts';
import { createLog } from '../output/log.ts';
import { Screen } from '../output/screen.ts';
import { type Libc, loadLibc } from '../process/linux/libc.ts';
import { reapOrphans } from '../process/linux/reaper.ts';
import { Supervisor } from '../supervisor/supervisor.ts';
import { serveControl } from './control-server.ts';
import { takeKeys } from './keys.ts';
import { handleSignals } from './signals.ts';

const BROKEN_PIPE_STATUS = 141;

/** The library, plus all that belongs to a whole process: the log, signals, orphans and the control socket. */
export async function run(options: Options, reword = (message: string) => message): Promise<number> {
  const libc = loadLibc();
  const terminals = [0, 1, 2].filter(isatty);
  const screen = new Screen();
  const supervisor = new Supervisor(options, screen);
  const log = createLog(
    { isTTY: process.stderr.isTTY, write: (text, worker) => screen.say(text, process.stderr, worker) },
    () => supervisor.logOptions,
    () => supervisor.status().map(({ name }) => name),
  );
  const emit = (event: EventBody): void => log({ time: Date.now(), ...event });
  supervisor.on('event', (event) =>
    log(event.type === 'warning' ? { ...event, message: reword(event.message) } : event),
  );
  if (libc) reapOrphans(libc);
  else if (process.pid === 1) {
    const message =
      'as PID 1 without koffi, orphans cannot be reaped. Set "init: true" in the compose file, or use docker run --init';
    emit({ type: 'warning', code: 'no-init', message });
  }
  const keyboard = supervisor.logOptions.interactive ? takeKeys(supervisor, screen, emit) : undefined;
  handleSignals(supervisor, keyboard);

  // In `reworker … | head`, the pipeline has to end as it would without us.
  process.stdout.once('error', () => void supervisor.stop());
  supervisor.on('exited', (exit) => hasLostOutput(exit, libc) && void supervisor.stop());

  // After the first start, which nothing may delay.
  await new Promise(setImmediate);
  // V8 takes a compile cache only under the flags that it was saved with, so that comes first.
  (Module as { flushCompileCache?: () => void }).flushCompileCache?.();
  // Scanning a large tree would grow the young generation by 30 MB, which V8 never gives back.
  (await import('node:v8')).setFlagsFromString('--semi-space-growth-factor=1');
  const closeControl = await serveControl(supervisor, emit);
  const status = await supervisor.done;
  keyboard?.close();
  closeControl();
  process.once('exit', () => dropDeadTerminals(terminals));
  return status;
}

/** Under `NODE_OPTIONS=--inspect`, Node has given us the port that is meant for the worker. */
export async function freeInspectorPort(): Promise<void> {
  // Node 20 also applies the NODE_OPTIONS of any --env-file among our arguments, without showing it in process.env.
  const mayBeOpen =
    /--inspect/.test(process.env.NODE_OPTIONS ?? '') || process.argv.some((word) => word.startsWith('--env-file'));
  const isMeantForUs = process.execArgv.some((word) => word.startsWith('--inspect'));
  if (mayBeOpen && !isMeantForUs && process.features.inspector) (await import('node:inspector')).close();
}

function hasLostOutput({ status }: Exit, libc: Libc | undefined): boolean {
  const stats = fstatSync(1);
  return (stats.isFIFO() || stats.isSocket()) && (libc?.hasLostReader(1) ?? status === BROKEN_PIPE_STATUS);
}

/** At exit Node restores the modes of every terminal it started with, and aborts if one has been closed. */
function dropDeadTerminals(terminals: number[]): void {
  for (const fd of terminals.filter((fd) => !isatty(fd))) {
    closeSync(fd);
    openSync('/dev/null', 'r+');
  }
}
