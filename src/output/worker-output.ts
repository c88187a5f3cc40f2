import type { ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { type NameSlave, Pty } from '../process/pty.ts';
import type { Wiring } from '../process/spawn.ts';
import { hasColour } from './colour.ts';
import { LineFilter } from './escapes.ts';
import { readLines } from './line-reader.ts';
import type { Format } from './pretty/format.ts';
import { PrettyLines } from './pretty/pretty-lines.ts';
import { type Label, RunOutput, type RunOutputOptions, type Sink } from './run-output.ts';
import type { Screen } from './screen.ts';

export interface OutputOptions extends Pick<RunOutputOptions, 'name' | 'label' | 'onPrompt'> {
  /** Takes every line as the run wrote it, without its newline. */
  onLine?: (line: Buffer) => void;
  /** Set under `--pretty`. */
  createFormat?: (hasColour: boolean) => Format;
  /** `ignore` is for what is no worker, and never gets a terminal of its own. */
  stdin: 'inherit' | 'ignore';
  /** Beside other workers it gets a stdin that never ends, in place of an empty one. */
  holdsStdin?: boolean;
  /** Whether it inherits no stream, which on Windows gives it a console of its own. */
  isApart?: 'always' | 'when piped';
}

/** A lone worker that nobody has to listen to gets our own streams, and with them the terminal. */
export function wireOutput(screen: Screen, options: OutputOptions): Wiring {
  const { label, onLine, createFormat, stdin, holdsStdin, isApart } = options;
  const { interactive } = screen;
  if (interactive?.ptys && stdin === 'inherit') return wireTerminal(screen, interactive.ptys, options);
  const isShared = label !== undefined || interactive !== undefined;
  const isRead = isShared || onLine !== undefined || createFormat !== undefined;
  if (!isRead && isApart !== 'always') return { stdio: [stdin, 'inherit', 'inherit'], connect: () => {} };
  const relaysStdin = !isShared && stdin === 'inherit' && isApart !== undefined;
  // A lone worker that reads our stdin can be answered.
  const onPrompt = isShared ? options.onPrompt : undefined;
  const relay = (source: Readable | null, to: NodeJS.WriteStream): void => {
    if (!source) return;
    const sink = leadingTo(new RunOutput(screen, { ...options, onPrompt, source, to }), options);
    source.on('data', (chunk: Buffer) => sink.write(chunk)).on('close', () => sink.close());
  };
  return {
    stdio: [relaysStdin ? 'pipe' : isShared ? (holdsStdin ? 'pipe' : 'ignore') : stdin, 'pipe', 'pipe'],
    connect(child) {
      if (relaysStdin) relayStdin(child);
      relay(child.stdout, process.stdout);
      relay(child.stderr, process.stderr);
    },
  };
}

function wireTerminal(screen: Screen, ptys: NameSlave, options: OutputOptions): Wiring {
  let output: RunOutput | undefined;
  let isSpare = false;
  const offerToKeyboard = (): void => void (output && !isSpare && screen.terminals.add(output));
  return {
    stdio: ['ignore', 'ignore', 'ignore'],
    connect: () => {},
    openTerminal() {
      const pty = new Pty(ptys, screen.size);
      const opened = new RunOutput(screen, { ...options, source: pty, pty, to: process.stdout });
      const sink = leadingTo(opened, options);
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
    holdBack() {
      isSpare = true;
      return () => {
        isSpare = false;
        // The window may have changed since the spare was started.
        output?.options.pty?.resize(screen.size);
        offerToKeyboard();
      };
    },
  };
}

/** Puts the optional stages before the output. `--ready` comes first, so that it sees a log record as it was written. */
function leadingTo(output: RunOutput, { onLine, createFormat }: OutputOptions): Sink {
  const { source, pty, to } = output.options;
  const shown = createFormat ? new PrettyLines(createFormat(hasColour(to)), source, output) : output;
  return onLine ? readLines(onLine, pty && new LineFilter(), shown) : shown;
}

function relayStdin(child: ChildProcess): void {
  const to = child.stdin?.on('error', () => {});
  if (!to) return;
  process.stdin.pipe(to);
  child.once('exit', () => process.stdin.unpipe(to));
}

/** How to answer a debugger's prompt that does not have the keyboard. */
export function promptAdvice({ interactive }: Screen, name: string | undefined, label: Label | undefined): string {
  const digit = (label?.index ?? 0) + 1;
  const only = `--only ${name}`;
  const withKeys =
    interactive?.ptys && digit <= 9 ? `press ${digit}` : `start without -I${label ? `, and with ${only}` : ''}`;
  return `a debugger's prompt has no keyboard. To answer it, ${interactive ? withKeys : `start with -I, or with ${only}`}`;
}
