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
import { type Label, RunOutput, type RunOutputOptions, type Sink } from './run-output.ts';
import type { Stream, Tap } from './run-reader.ts';
import type { Screen } from './screen.ts';

/**
 * A large chunk is passed on in slices of this size. The screen pauses the source after each slice,
 * so that a flood of output cannot delay another worker's restart.
 */
const MAX_SLICE_BYTES = 16 * 1024;

export interface OutputOptions extends Pick<RunOutputOptions, 'name' | 'label' | 'onPrompt'> {
  /** The tap receives all output that passes through reworker. */
  tap?: Tap;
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

/**
 * Decides how a run's standard streams are connected. A lone worker whose output reworker need not
 * read inherits reworker's own streams, and with them the terminal.
 */
export function wireOutput(screen: Screen, options: OutputOptions): Wiring {
  const { label, tap, readsAll, createFormat, stdin, keepsStdinOpen, isApart } = options;
  const { interactive } = screen;
  if (interactive?.ptys && stdin === 'inherit')
    return wireTerminal(screen, interactive.ptys, options);
  const isShared = label !== undefined || interactive !== undefined;
  const relaysStdin = !isShared && stdin === 'inherit' && isApart !== undefined;
  // A lone worker reads reworker's stdin, so the user can answer its prompts and needs no warning.
  const onPrompt = isShared ? options.onPrompt : undefined;
  const relay = (source: Readable | null, stream: 'stdout' | 'stderr'): void => {
    if (!source) return;
    const output = new RunOutput(screen, { ...options, onPrompt, source, to: process[stream] });
    const sink = sinkFor(output, stream, options);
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
 * Arranges to read a lone worker's stderr, but only where the worker cannot tell the difference.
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

function wireTerminal(screen: Screen, ptys: PtyCalls, options: OutputOptions): Wiring {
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
      const sink = sinkFor(opened, 'terminal', options);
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
 * Returns a sink that leads through the tap and `--pretty`, where they are set, to `output`. The
 * tap comes first, so that `--ready` sees a log record as it was written.
 */
function sinkFor(output: RunOutput, stream: Stream, options: OutputOptions): Sink {
  const { tap, createFormat, staysInLine } = options;
  const filter = staysInLine ? new LineFilter() : undefined;
  const { source, to } = output.options;
  const shown = createFormat
    ? new PrettyLines(createFormat(hasColour(to)), source, output)
    : output;
  return {
    write(chunk) {
      tap?.(chunk, stream);
      shown.write(filter?.push(chunk).bytes ?? chunk);
    },
    close() {
      // The tap gets a final newline, so that it also sees a last line that has none.
      tap?.(Buffer.from('\n'), stream);
      shown.close();
    },
  };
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
