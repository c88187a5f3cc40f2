// A broken module makes every worker that imports it print a traceback. The screen shows the first,
// and one line in place of each later one that ends in the same way. The journal has them all.
import { stripVTControlCharacters } from 'node:util';
import type { Sink } from './run-output.ts';

/** Tracebacks are compared for this long after a start. Later ones come from separate jobs. */
const COMPARE_FOR_MS = 30_000;
/** A traceback that has not ended within these limits is shown as it is. */
const MAX_DELAY_MS = 1000;
const MAX_TRACEBACK_LENGTH = 64 * 1024;

/** The patterns work on text that is decoded as Latin-1, so that every byte stays as it is. */
interface Form {
  /** Only a chunk that has this text is searched, which is much quicker than the pattern. */
  sign: string;
  start: RegExp;
  /** This matches a whole traceback, from its start. */
  whole: RegExp;
  /** In the text without colours, this finds the line that names the error. */
  error: RegExp;
  /** This matches the outer frames, which differ between workers that fail in the same place. */
  outerFrames: RegExp;
}

const FORMS: Form[] = [
  // Python's ends with the first line that is not indented.
  {
    sign: 'Traceback (most',
    start: /^Traceback \(most recent call last\):/m,
    whole: /^[^\n]*\n(?: [^\n]*\n)*[^ \n][^\n]*\n/,
    error: /[^\n]+(?=\n$)/,
    outerFrames: /^.*\n(?= {2}File )/s,
  },
  // Node's begins with a place, a line of code and a caret, and ends with Node's version.
  {
    sign: '^',
    start: /^\S[^\n]*:\d+\r?\n[^\n]*\n\s*\^+\r?$/m,
    whole: /^.*?\nNode\.js v[^\n]*\n/s,
    error: /(?<=\^\n+)[^\n^]+/,
    // The innermost place is in the first line, so no frame is needed.
    outerFrames: /\n +(at [^{\n]*|\.\.\. \d+ lines matching.*)/g,
  },
];

/** Remembers the tracebacks that the screen has shown since the last restart. */
export class Tracebacks {
  /** For each traceback without its outer frames, this is the worker that has shown it. */
  readonly #shown = new Map<string, string>();
  #comparesUntil = 0;

  get isComparing(): boolean {
    return performance.now() < this.#comparesUntil;
  }

  /** The user has moved on, and `--clear` may have wiped the screen. */
  onRestart(): void {
    this.#shown.clear();
    this.onStart();
  }

  onStart(): void {
    if (!this.isComparing) this.#shown.clear();
    this.#comparesUntil = performance.now() + COMPARE_FOR_MS;
  }

  /** Returns the traceback itself, or the line to show in its place. */
  shorten(traceback: string, form: Form, worker: string): string {
    const plain = stripVTControlCharacters(Buffer.from(traceback, 'latin1').toString());
    const text = plain.replaceAll('\r', '');
    const [error, key] = [form.error.exec(text)?.[0], text.replace(form.outerFrames, '')];
    const first = this.#shown.get(key) ?? worker;
    this.#shown.set(key, first);
    if (first === worker || !error) return traceback;
    const line = `${error} · traceback as for ${first} above; "reworker logs ${worker}" has it all`;
    return Buffer.from(line + (traceback.endsWith('\r\n') ? '\r\n' : '\n')).toString('latin1');
  }
}

/** Passes one stream of a run on, and delays each traceback in it until that is complete. */
export class TracebackFilter implements Sink {
  readonly #worker: string;
  readonly #tracebacks: () => Tracebacks | undefined;
  readonly #next: Sink;
  #begun: { form: Form; text: string; timer: NodeJS.Timeout } | undefined;

  /** `tracebacks` returns nothing while all output is to be shown. */
  constructor(worker: string, tracebacks: () => Tracebacks | undefined, next: Sink) {
    this.#worker = worker;
    this.#tracebacks = tracebacks;
    this.#next = next;
  }

  write(chunk: Buffer): void {
    const tracebacks = this.#tracebacks();
    if (!tracebacks?.isComparing) this.#giveUp();
    else if (this.#begun || FORMS.some(({ sign }) => chunk.includes(sign)))
      return this.#pass(this.#filter(chunk.toString('latin1'), tracebacks));
    this.#next.write(chunk);
  }

  close(): void {
    this.#giveUp();
    this.#next.close();
  }

  /** Returns what can be shown now. */
  #filter(text: string, tracebacks: Tracebacks): string {
    let [shown, rest] = ['', text];
    while (rest) {
      if (!this.#begun) {
        const [first] = FORMS.map((form) => ({ form, at: rest.search(form.start) }))
          .filter(({ at }) => at >= 0)
          .sort((one, other) => one.at - other.at);
        if (!first) break;
        const timer = setTimeout(() => this.#giveUp(), MAX_DELAY_MS).unref();
        this.#begun = { form: first.form, text: '', timer };
        [shown, rest] = [shown + rest.slice(0, first.at), rest.slice(first.at)];
      }
      const { form, text: before } = this.#begun;
      const all = before + rest;
      const whole = form.whole.exec(all)?.[0];
      this.#begun.text = all;
      if (whole === undefined)
        return all.length > MAX_TRACEBACK_LENGTH ? shown + this.#take() : shown;
      rest = this.#take().slice(whole.length);
      shown += tracebacks.shorten(whole, form, this.#worker);
    }
    return shown + rest;
  }

  #giveUp(): void {
    this.#pass(this.#take());
  }

  #take(): string {
    const { text = '', timer } = this.#begun ?? {};
    clearTimeout(timer);
    this.#begun = undefined;
    return text;
  }

  #pass(text: string): void {
    if (text) this.#next.write(Buffer.from(text, 'latin1'));
  }
}
