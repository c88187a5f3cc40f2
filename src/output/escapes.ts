// This file finds a terminal's escape sequences. It works on text that is decoded as Latin-1, so
// that every byte stays as it is.
const ESC = '\x1b';
const BEL = '\x07';
const CSI = `${ESC}\\[[0-?]*[ -/]*`;
const STRING = `${ESC}[\\]P_^X][^${BEL}${ESC}\\n]*`;
const SHORT = `${ESC}(?:O|[ -/]*)`;
/** A sequence that has not ended after this many bytes is treated as plain text. */
const MAX_SEQUENCE_BYTES = 4096;

export const SEQUENCE = new RegExp(`${CSI}[@-~]|${STRING}(?:${BEL}|${ESC}\\\\)|${SHORT}[0-~]`, 'g');
const UNFINISHED = new RegExp(`(?:${CSI}|${STRING}${ESC}?|${SHORT})$`);
/**
 * Matches the sequences that affect only the current line: colours, links, and erasing to the end
 * of the line.
 */
const STAYS_IN_LINE = new RegExp(`^${ESC}(\\[[\\d;:]*m|\\[0?K|\\]8;.*)$`, 's');
const TO_LINE_START = new RegExp(`^${ESC}\\[[01]?G$`);
const ASKS_FOR_CURSOR = `${ESC}[6n`;

/** Splits off the start of a sequence whose end has yet to come. */
export function splitUnfinished(text: string): [whole: string, unfinished: string] {
  const tail = text.slice(-MAX_SEQUENCE_BYTES);
  const unfinished = (tail.includes(ESC) && UNFINISHED.exec(tail)?.[0]) || '';
  return [text.slice(0, text.length - unfinished.length), unfinished];
}

/**
 * Filters the output of a run's terminal, so that it can be shown among other workers' lines. It
 * removes every sequence that could move the cursor off its line or set a mode.
 */
export class LineFilter {
  #buffered = '';

  /** `cursorQuestions` is how often the run has asked where the cursor is. */
  push(chunk: Buffer): { bytes: Buffer; cursorQuestions: number } {
    const [whole, unfinished] = splitUnfinished(this.#buffered + chunk.toString('latin1'));
    let cursorQuestions = 0;
    const keep = (sequence: string): string => {
      if (sequence === ASKS_FOR_CURSOR) cursorQuestions++;
      return STAYS_IN_LINE.test(sequence) ? sequence : TO_LINE_START.test(sequence) ? '\r' : '';
    };
    const text = whole.includes(ESC) ? whole.replace(SEQUENCE, keep) : whole;
    // A final CR is kept for the next chunk, which may begin with the LF of a CR LF.
    const end = text.endsWith('\r') ? -1 : text.length;
    this.#buffered = text.slice(end) + unfinished;
    return {
      bytes: Buffer.from(text.slice(0, end).replaceAll('\r\n', '\n'), 'latin1'),
      cursorQuestions,
    };
  }
}
