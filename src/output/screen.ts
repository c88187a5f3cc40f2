import type { PtyCalls, Size } from '../process/pty.ts';
import { PLAIN_SCREEN } from '../process/terminal.ts';
import type { RunOutput, Source } from './run-output.ts';
import type { TerminalWriter } from './terminal-writer.ts';

/** While one worker has the screen, this much of the others' output is kept. Beyond that, their writes block. */
const MOST_HELD_BYTES = 8 * 1024 * 1024;
/** What a chunk costs beyond its bytes. */
const CHUNK_BYTES = 200;
/** After this much of one run's output, the event loop gets a turn for all else. A run's terminal gives less in a turn, and needs no pause. */
const TURN_BYTES = 5 * 1024;

/** Decides whose output is shown when. Workers' output that passes through reworker, and reworker's own lines, all go through it. */
export class Screen {
  /** Set under `--interactive`: the keyboard is reworker's. Without `ptys`, the runs get no terminals. */
  interactive: { ptys: PtyCalls | undefined } | undefined;
  /** The worker that has the keyboard and the screen. The worker of a plain command has no name. */
  attached: { name: string | undefined } | undefined;
  /** Of the runs that have a terminal of their own, the oldest first. */
  readonly terminals = new Set<RunOutput>();
  /** The output whose unfinished line is the last thing on the screen. */
  #unfinished: { by: RunOutput; to: NodeJS.WriteStream } | undefined;
  #held: { to: NodeJS.WriteStream; bytes: Buffer }[] = [];
  #heldBytes = 0;
  readonly #blocked = new Set<Source>();
  readonly #writer: Pick<TerminalWriter, 'write'>;

  /** The default writer is for the library. It uses Node's own streams, so that its lines stay in order with those of the program around it. */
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

  isInLineOf(output: RunOutput): boolean {
    return this.#unfinished?.by === output;
  }

  /** Writes a run's output. With `staysOpen` it ends within a line, which is then closed before anybody else's. */
  show(output: RunOutput, bytes: Buffer, staysOpen: boolean): void {
    const { name, source, to } = output.options;
    if (this.attached && !this.isAttached(name)) return this.#hold(to, bytes, source);
    if (!this.isInLineOf(output)) this.closeLine();
    this.#unfinished = staysOpen ? { by: output, to } : undefined;
    let isHeld = false;
    // The callback comes after an error too, which `drain` does not.
    const resume = (): void =>
      void (isHeld && setImmediate(() => !this.#blocked.has(source) && source.resume()));
    isHeld = !this.#writer.write(to, bytes, resume) || bytes.length >= TURN_BYTES;
    if (isHeld) source.pause();
  }

  /** Writes whole lines of reworker's own. Those about another worker than the attached one wait with its output. */
  say(text: string, to: NodeJS.WriteStream, worker?: string): void {
    if (this.attached && worker !== undefined && !this.isAttached(worker))
      return this.#hold(to, Buffer.from(text));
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

  /** A run that shows a debugger's prompt, and has not had the keyboard since. */
  get newPrompt(): RunOutput | undefined {
    return [...this.terminals].findLast(({ prompt }) => prompt?.state === 'new');
  }

  attach(name: string | undefined): void {
    this.closeLine();
    this.attached = { name };
    for (const { prompt } of this.#attachedRuns) if (prompt?.state === 'new') prompt.state = 'open';
    this.#keyboardTarget?.redraw();
  }

  detach(): void {
    if (!this.attached) return;
    this.closeLine();
    this.attached = undefined;
    this.reset();
    for (const { to, bytes } of this.#held.splice(0)) this.#writer.write(to, bytes);
    this.#heldBytes = 0;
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

  /** Sends the terminal's answer to a question. Without an attached worker, only a lone one can have asked. */
  answer(bytes: Buffer): void {
    [...this.terminals].findLast(({ options }) => !options.label)?.options.pty?.write(bytes);
  }

  resize(): void {
    for (const { options } of this.terminals) options.pty?.resize(this.size);
  }

  get #attachedRuns(): RunOutput[] {
    return [...this.terminals].filter(({ options }) => this.isAttached(options.name));
  }

  /** Beside a new run, an old one may still wait at a prompt, or be between two prompts of a debugger. */
  get #keyboardTarget(): RunOutput | undefined {
    const runs = this.#attachedRuns;
    const asking =
      runs.find(({ isAtPrompt }) => isAtPrompt) ?? runs.findLast(({ isInLine }) => isInLine);
    return asking ?? runs.find(({ prompt }) => prompt) ?? runs.at(-1);
  }

  /** For an attached worker the terminal translates nothing. */
  #withLineEnds(text: string): string {
    return this.attached ? text.replaceAll('\n', '\r\n') : text;
  }

  #hold(to: NodeJS.WriteStream, bytes: Buffer, source?: Source): void {
    this.#held.push({ to, bytes });
    this.#heldBytes += bytes.length + CHUNK_BYTES;
    if (!source || this.#heldBytes < MOST_HELD_BYTES) return;
    source.pause();
    this.#blocked.add(source);
  }
}
