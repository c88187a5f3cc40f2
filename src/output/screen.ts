import type { PtyCalls, Size } from '../process/pty.ts';
import { PLAIN_SCREEN } from '../process/terminal.ts';
import type { Recorder } from './recording.ts';
import type { RunOutput, Source } from './run-output.ts';
import type { TerminalWriter } from './terminal-writer.ts';
import type { Tracebacks } from './tracebacks.ts';

/**
 * While one worker is attached, up to this much of the other workers' output is buffered. Beyond
 * that, their writes block.
 */
const MAX_BUFFERED_BYTES = 8 * 1024 * 1024;
/** Each buffered chunk is counted as using this much memory on top of its own bytes. */
const CHUNK_OVERHEAD_BYTES = 200;
/**
 * After a write of this size, the run's output is paused for a turn of the event loop, so that
 * other work can go on. A run's terminal delivers less than this in one turn, and needs no pause.
 */
const PAUSE_AFTER_BYTES = 5 * 1024;

/**
 * Decides whose output is shown when. Workers' output that passes through reworker, and reworker's
 * own lines, all go through it.
 */
export class Screen {
  /**
   * This is set under `--interactive`, where reworker reads the keyboard itself. If `ptys` is
   * missing, the runs get no terminals of their own.
   */
  interactive: { ptys: PtyCalls | undefined } | undefined;
  /** Under `--detach` nobody is watching, so the workers' output is only recorded. */
  isInBackground = false;
  recorder: Recorder | undefined;
  /** While this is set, a traceback that several workers share is shown once. */
  tracebacks: Tracebacks | undefined;
  /** The worker that has the keyboard and the screen. The worker of a plain command has no name. */
  attached: { name: string | undefined } | undefined;
  /** These are the outputs of the runs that have a terminal of their own, oldest first. */
  readonly terminals = new Set<RunOutput>();
  /** The output whose unfinished line is the last thing on the screen. */
  #unfinished: { by: RunOutput; to: NodeJS.WriteStream } | undefined;
  #buffered: { to: NodeJS.WriteStream; bytes: Buffer }[] = [];
  #bufferedBytes = 0;
  readonly #blocked = new Set<Source>();
  readonly #writer: Pick<TerminalWriter, 'write'>;

  /**
   * The default writer is for the library. It uses Node's own streams, so that the workers' lines
   * stay in order with those of the program that has imported reworker.
   */
  constructor(
    writer: Pick<TerminalWriter, 'write'> = {
      write: (to, bytes, onWritten) => to.write(bytes, onWritten),
    },
  ) {
    this.#writer = writer;
  }

  get size(): Size {
    return { rows: process.stdout.rows || 24, columns: process.stdout.columns || 80 };
  }

  isAttached(name: string | undefined): boolean {
    return this.attached !== undefined && this.attached.name === name;
  }

  hasOpenLineOf(output: RunOutput): boolean {
    return this.#unfinished?.by === output;
  }

  /**
   * Writes a run's output. `staysOpen` says that the bytes end in the middle of a line. That line
   * is ended before any other output is written.
   */
  show(output: RunOutput, bytes: Buffer, staysOpen: boolean): void {
    const { name, source, to } = output.options;
    if (this.attached && !this.isAttached(name)) return this.#buffer(to, bytes, source);
    if (!this.hasOpenLineOf(output)) this.closeLine();
    this.#unfinished = staysOpen ? { by: output, to } : undefined;
    let isPaused = false;
    // The source is resumed by the write's callback, which is called even after an error. `drain`
    // would not be emitted then.
    const resume = (): void =>
      void (isPaused && setImmediate(() => !this.#blocked.has(source) && source.resume()));
    isPaused = !this.#writer.write(to, bytes, resume) || bytes.length >= PAUSE_AFTER_BYTES;
    if (isPaused) source.pause();
  }

  /**
   * Writes whole lines of reworker's own. While one worker is attached, lines about another worker
   * are buffered along with that worker's output. A line about several names them with commas.
   */
  say(text: string, to: NodeJS.WriteStream, worker?: string): void {
    if (this.attached && worker?.split(', ').every((name) => !this.isAttached(name)))
      return this.#buffer(to, Buffer.from(text));
    this.closeLine();
    this.#writer.write(to, to.isTTY ? this.#withLineEnds(text) : text);
  }

  closeLine(): void {
    if (this.#unfinished) this.#writer.write(this.#unfinished.to, this.#withLineEnds('\n'));
    this.#unfinished = undefined;
  }

  /** Undoes the modes of the screen that a worker may have left on. */
  reset(): void {
    this.#writer.write(process.stdout, PLAIN_SCREEN);
  }

  /**
   * Returns the newest run that has shown a debugger's prompt and has not had the keyboard since.
   */
  get newPrompt(): RunOutput | undefined {
    return [...this.terminals].findLast(({ prompt }) => prompt?.state === 'new');
  }

  attach(name: string | undefined): void {
    this.closeLine();
    this.attached = { name };
    for (const { prompt } of this.#attachedRuns) if (prompt?.state === 'new') prompt.state = 'open';
    this.#keyboardTarget?.redraw();
  }

  /** Takes the keyboard and the screen back from the attached worker. */
  leave(): void {
    if (!this.attached) return;
    this.closeLine();
    this.attached = undefined;
    this.reset();
    for (const { to, bytes } of this.#buffered.splice(0)) this.#writer.write(to, bytes);
    this.#bufferedBytes = 0;
    for (const source of this.#blocked) source.resume();
    this.#blocked.clear();
    for (const output of this.terminals) output.showUnfinishedSoon();
  }

  /** Sends keys to the attached worker. */
  type(bytes: Buffer): void {
    const target = this.#keyboardTarget;
    if (target?.prompt && (bytes.includes(0x0d) || bytes.includes(0x0a)))
      target.prompt.state = 'answered';
    target?.options.pty?.write(bytes);
  }

  /**
   * Passes on the terminal's answer to a query, such as for the cursor position. While no worker is
   * attached, only a single worker can have asked, since prefixed output has its queries removed.
   */
  answer(bytes: Buffer): void {
    [...this.terminals].findLast(({ options }) => !options.label)?.options.pty?.write(bytes);
  }

  resize(): void {
    for (const { options } of this.terminals) options.pty?.resize(this.size);
  }

  get #attachedRuns(): RunOutput[] {
    return [...this.terminals].filter(({ options }) => this.isAttached(options.name));
  }

  /**
   * Picks which run of the attached worker gets the keys. That is not always the newest, since an
   * old run may still wait at a debugger's prompt, or be between two prompts.
   */
  get #keyboardTarget(): RunOutput | undefined {
    const runs = this.#attachedRuns;
    const asking =
      runs.find(({ isAtPrompt }) => isAtPrompt) ??
      runs.findLast(({ hasUnfinishedLine }) => hasUnfinishedLine);
    return asking ?? runs.find(({ prompt }) => prompt) ?? runs.at(-1);
  }

  /**
   * While a worker is attached, the terminal does not turn LF into CR LF, so reworker does that for
   * its own lines.
   */
  #withLineEnds(text: string): string {
    return this.attached ? text.replaceAll('\n', '\r\n') : text;
  }

  #buffer(to: NodeJS.WriteStream, bytes: Buffer, source?: Source): void {
    this.#buffered.push({ to, bytes });
    this.#bufferedBytes += bytes.length + CHUNK_OVERHEAD_BYTES;
    if (!source || this.#bufferedBytes < MAX_BUFFERED_BYTES) return;
    source.pause();
    this.#blocked.add(source);
  }
}
