// Turns what a journal has into the text that `reworker logs` prints.
import { stripVTControlCharacters } from 'node:util';
import { EVENTS_VERSION } from '../../events.ts';
import { hasColour, painter } from '../../output/colour.ts';
import { LineFilter } from '../../output/escapes.ts';
import { humanLine } from '../../output/log.ts';
import { prefixOf } from '../../output/run-output.ts';
import type { Block } from './reader.ts';

export type View = (block: Block) => string;

export const jsonView: View = (block) => {
  if ('record' in block) return `${JSON.stringify(block.record)}\n`;
  const { text, ...origin } = block;
  return linesOf(stripVTControlCharacters(text))
    .map((line) => JSON.stringify({ v: EVENTS_VERSION, type: 'output', ...origin, text: line }))
    .join('\n')
    .concat('\n');
};

/** With `names`, each line of output has its worker's name before it. */
export function plainView(to: { isTTY?: boolean }, names: string[] | undefined): View {
  const paint = painter(to);
  const width = Math.max(0, ...(names ?? []).map((name) => name.length));
  // Old output must not clear the screen or set its modes again.
  const clean = (text: string): string =>
    hasColour(to)
      ? new LineFilter().push(Buffer.from(text)).bytes.toString()
      : stripVTControlCharacters(text);
  return (block) => {
    if ('record' in block) return `${humanLine(block.record, paint, names ?? [])}\n`;
    const index = names?.indexOf(block.worker ?? '') ?? -1;
    const prefix =
      index < 0 ? '' : prefixOf({ text: (block.worker ?? '').padEnd(width), index }, to);
    return linesOf(clean(block.text))
      .map((line) => `${prefix}${line}\n`)
      .join('');
  };
}

/** Returns the end of the blocks that has that many lines. An event is one line. */
export function lastLines(blocks: Block[], count: number): Block[] {
  const last: Block[] = [];
  let left = count;
  for (const block of blocks.toReversed()) {
    if (left <= 0) break;
    if ('record' in block) {
      last.push(block);
      left--;
    } else {
      const lines = linesOf(block.text).slice(-left);
      last.push({ ...block, text: `${lines.join('\n')}\n` });
      left -= lines.length;
    }
  }
  return last.reverse();
}

/** Of a line that has been redrawn after a CR, as a progress bar is, only the last state counts. */
function linesOf(text: string): string[] {
  const lines = text.split('\n').slice(0, -1);
  return lines.map((line) =>
    line.includes('\r') ? (line.split('\r').findLast(Boolean) ?? '') : line,
  );
}
