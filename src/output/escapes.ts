// A terminal's escape sequences, in text that is decoded as Latin-1, so that every byte stays as it is.
const ESC = '\x1b';
const BEL = '\x07';
const CSI = `${ESC}\\[[0-?]*[ -/]*`;
const STRING = `${ESC}[\\]P_^X][^${BEL}${ESC}\\n]*`;
const SHORT = `${ESC}(?:O|[ -/]*)`;
/** A sequence that is not over by then is taken for text. */
const LONGEST = 4096;

export const SEQUENCE = new RegExp(`${CSI}[@-~]|${STRING}(?:${BEL}|${ESC}\\\\)|${SHORT}[0-~]`, 'g');
const UNFINISHED = new RegExp(`(?:${CSI}|${STRING}${ESC}?|${SHORT})$`);
/** Colours, links, and the erasing of the line's rest. */
const STAYS_IN_LINE = new RegExp(`^${ESC}(\\[[\\d;:]*m|\\[0?K|\\]8;.*)$`, 's');
const TO_LINE_START = new RegExp(`^${ESC}\\[[01]?G$`);
const ASKS_FOR_CURSOR = `${ESC}[6n`;

/** Splits off the start of a sequence whose end has yet to come. */
export function splitUnfinished(text: string): [whole: string, unfinished: string] {
  const tail = text.slice(-LONGEST);
  const unfinished = (tail.includes(ESC) && UNFINISHED.exec(tail)?.[0]) || '';
  return [text.slice(0, text.length - unfinished.length), unfinished];
}

/** Makes a terminal's output fit to be shown among the lines of others. It may not move the cursor off its line, or set any mode. */
export class LineFilter {
  #held = '';

  /** `cursorQuestions` is how often the run has asked where the cursor is. */
  push(chunk: Buffer): { bytes: Buffer; cursorQuestions: number } {
    const [whole, unfinished] = splitUnfinished(this.#held + chunk.toString('latin1'));
    let cursorQuestions = 0;
    const keep = (sequence: string): string => {
      if (sequence === ASKS_FOR_CURSOR) cursorQuestions++;
      return STAYS_IN_LINE.test(sequence) ? sequence : TO_LINE_START.test(sequence) ? '\r' : '';
    };
    const text = whole.includes(ESC) ? whole.replace(SEQUENCE, keep) : whole;
    // The line feed of a CR LF may be in the next chunk.
    const end = text.endsWith('\r') ? -1 : text.length;
    this.#held = text.slice(end) + unfinished;
    return {
      bytes: Buffer.from(text.slice(0, end).replaceAll('\r\n', '\n'), 'latin1'),
      cursorQuestions,
    };
  }
}
