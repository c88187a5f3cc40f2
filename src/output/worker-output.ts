import type { ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { canOpenErrorPipe, openErrorPipe } from '../process/linux/error-pipe.ts';
import { Pty, type PtyCalls } from '../process/pty.ts';
import type { Wiring } from '../process/spawn.ts';
import { hasColour } from './colour.ts';
import { LineFilter } from './escapes.ts';
import { kindOfStderr } from './own-stderr.ts';
import type { Format } from './pretty/format.ts';
import { PrettyLines } from './pretty/pretty-lines.ts';
import type { Recording } from './recording.ts';
import { type Label, RunOutput, type RunOutputOptions, type Sink } from './run-output.ts';
import type { Stream, Tap } from './run-reader.ts';
import type { Screen } from './screen.ts';
import { TracebackFilter } from './tracebacks.ts';

/**
 * A large chunk is passed on in slices of this size. The screen pauses the source after each slice,
 * so that a flood of output cannot delay another worker's restart.
 */
const MAX_SLICE_BYTES = 16 * 1024;
const NEWLINE = Buffer.from('\n');

export interface OutputOptions extends Pick<RunOutputOptions, 'name' | 'label' | 'onPrompt'> {
  /** The tap receives all output that passes through reworker. */
  tap?: Tap;
  /** Whether the command is a check or a compiler, and not a run of the worker. */
  isHelper?: boolean;
  /** Whether all output has to pass through reworker, as it does for `--ready`. */
  readsAll?: boolean;
  /** This is set under `--pretty`. */
  createFormat?: (hasColour: boolean) => Format;
  /**
   * Only a worker has `inherit`. Any other command, such as a check, never gets a terminal of its
   * own.
   */
  stdin: 'inherit' | 'ignore' | 'pipe';
  /** Whether to remove escape sequences such as the one by which a compiler clears the screen. */
  staysInLine?: boolean;
  /**
   * Whether the worker gets a stdin that never ends, in place of an empty one, when it cannot have
   * reworker's own.
   */
  keepsStdinOpen?: boolean;
  /**
   * Says when the worker is to inherit none of reworker's streams. On Windows, that gives it a
   * console of its own.
   */
  isApart?: 'always' | 'when piped';
}

type Recorded = OutputOptions & { recording: Recording | undefined };

/**
 * Decides how a run's standard streams are connected. A single worker whose output reworker need not
 * read inherits reworker's own streams, and with them the terminal.
 */
export function wireOutput(screen: Screen, options: OutputOptions): Wiring {
  const recording = screen.recorder?.record(options.name, options.isHelper === true);
  const ptys = options.stdin === 'inherit' ? screen.interactive?.ptys : undefined;
  const wiring = ptys
    ? wireTerminal(screen, ptys, { ...options, recording })
    : wireStreams(screen, { ...options, recording });
  return { ...wiring, beginRun: () => recording?.beginRun(wiring.stdio[1] !== 'inherit') };
}

function wireStreams(screen: Screen, options: Recorded): Wiring {
  const { label, tap, readsAll, createFormat, stdin, keepsStdinOpen, isApart } = options;
  const isShared = label !== undefined || screen.interactive !== undefined || screen.isInBackground;
  const relaysStdin = !isShared && stdin === 'inherit' && isApart !== undefined;
  // A single worker reads reworker's stdin, so the user can answer its prompts and needs no warning.
  const onPrompt = isShared ? options.onPrompt : undefined;
  const relay = (source: Readable | null, stream: 'stdout' | 'stderr'): void => {
    if (!source) return;
    const output = new RunOutput(screen, { ...options, onPrompt, source, to: process[stream] });
    const sink = sinkFor(screen, output, stream, options);
    const pass = (chunk: Buffer): void => {
      sink.write(chunk.subarray(0, MAX_SLICE_BYTES));
      if (chunk.length > MAX_SLICE_BYTES) source.unshift(chunk.subarray(MAX_SLICE_BYTES));
    };
    source.on('data', pass).on('close', () => sink.close());
  };
  if (!isShared && !readsAll && !createFormat && isApart !== 'always') {
    const inherited: Wiring = { stdio: [stdin, 'inherit', 'inherit'], connect: () => {} };
    return tap ? { ...inherited, ...readErrors((source) => relay(source, 'stderr')) } : inherited;
  }
  return {
    errorsIn: 'tap',
    stdio: [
      relaysStdin ? 'pipe' : isShared ? (keepsStdinOpen ? 'pipe' : 'ignore') : stdin,
      'pipe',
      'pipe',
    ],
    connect(child) {
      if (relaysStdin) relayStdin(child);
      relay(child.stdout, 'stdout');
      relay(child.stderr, 'stderr');
    },
  };
}

/**
 * Arranges to read a single worker's stderr, but only where the worker cannot tell the difference.
 */
function readErrors(relay: (source: Readable) => void): Pick<Wiring, 'errorsIn' | 'openStderr'> {
  const kind = kindOfStderr();
  if (kind === 'file') return { errorsIn: 'file' };
  if (kind !== 'pipe' || !canOpenErrorPipe()) return {};
  return {
    errorsIn: 'tap',
    openStderr() {
      const pipe = openErrorPipe();
      if (pipe) relay(pipe.source);
      return pipe?.fd;
    },
  };
}

function wireTerminal(screen: Screen, ptys: PtyCalls, options: Recorded): Wiring {
  let output: RunOutput | undefined;
  let isSpare = false;
  const offerToKeyboard = (): void => void (output && !isSpare && screen.terminals.add(output));
  return {
    stdio: ['ignore', 'ignore', 'ignore'],
    connect: () => {},
    errorsIn: 'tap',
    openTerminal() {
      const pty = new Pty(ptys, screen.size);
      const opened = new RunOutput(screen, { ...options, source: pty, pty, to: process.stdout });
      const sink = sinkFor(screen, opened, 'terminal', options);
      pty.onData = (chunk) => sink.write(chunk);
      pty.onClose = () => {
        screen.terminals.delete(opened);
        sink.close();
      };
      pty.resume();
      output = opened;
      offerToKeyboard();
      return pty;
    },
    withoutKeyboard() {
      isSpare = true;
      return () => {
        isSpare = false;
        // The window may have been resized since the spare was started.
        output?.options.pty?.resize(screen.size);
        offerToKeyboard();
      };
    },
  };
}

/**
 * Returns a sink that leads to the tap and the recording, and then to the screen. So `--ready` and
 * `reworker logs` get the output as it was written.
 */
function sinkFor(screen: Screen, output: RunOutput, stream: Stream, options: Recorded): Sink {
  const { tap, recording, staysInLine } = options;
  const filter = staysInLine ? new LineFilter() : undefined;
  const shown = screen.isInBackground ? undefined : sinkToScreen(screen, output, stream, options);
  let isMidLine = false;
  return {
    write(chunk) {
      isMidLine = chunk.at(-1) !== NEWLINE[0];
      tap?.(chunk, stream);
      recording?.write(chunk, stream);
      shown?.write(filter?.push(chunk).bytes ?? chunk);
    },
    close() {
      // The tap and the recording get a final newline, so that a last line without one counts too.
      tap?.(NEWLINE, stream);
      if (isMidLine) recording?.write(NEWLINE, stream);
      shown?.close();
    },
  };
}

function sinkToScreen(
  screen: Screen,
  output: RunOutput,
  stream: Stream,
  options: OutputOptions,
): Sink {
  const { name, label, createFormat } = options;
  const { source, to } = output.options;
  // The worker that has the keyboard may be in a debugger, which has to show all at once.
  const tracebacks = () => (screen.isAttached(name) ? undefined : screen.tracebacks);
  const mayRepeat = label && name !== undefined && stream !== 'stdout';
  const next = mayRepeat ? new TracebackFilter(name, tracebacks, output) : output;
  return createFormat ? new PrettyLines(createFormat(hasColour(to)), source, next) : next;
}

function relayStdin(child: ChildProcess): void {
  const to = child.stdin?.on('error', () => {});
  if (!to) return;
  process.stdin.pipe(to);
  child.once('exit', () => process.stdin.unpipe(to));
}

/** Returns the warning for a run that shows a debugger's prompt but does not have the keyboard. */
export function promptAdvice(
  { interactive }: Screen,
  name: string | undefined,
  label: Label | undefined,
): string {
  const digit = (label?.index ?? 0) + 1;
  const only = `--only ${name}`;
  const withKeys =
    interactive?.ptys && digit <= 9
      ? `press ${digit}`
      : `start without -I${label ? `, and with ${only}` : ''}`;
  return `a debugger's prompt has no keyboard. To answer it, ${interactive ? withKeys : `start with -I, or with ${only}`}`;
}
