/** A line that is longer than this is split, so that one that never ends cannot fill the memory. */
export const MAX_LINE_BYTES = 64 * 1024;
const NEWLINE = Buffer.from('\n');

/**
 * Separates the whole lines, each with its newline, from the unfinished last one. It does not visit
 * each line, so many short lines take no longer than a few long ones.
 */
export function wholeLines(bytes: Buffer): { whole: Buffer; rest: Buffer } {
  for (let start = 0; bytes.length - start > MAX_LINE_BYTES; ) {
    const newline = bytes.lastIndexOf(0x0a, start + MAX_LINE_BYTES);
    if (newline >= start) {
      start = newline + 1;
      continue;
    }
    let end = start + MAX_LINE_BYTES;
    // The cut moves back so that it does not split a UTF-8 character.
    for (let back = 0; back < 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80; back++) end--;
    const { whole, rest } = wholeLines(bytes.subarray(end));
    return { whole: Buffer.concat([bytes.subarray(0, end), NEWLINE, whole]), rest };
  }
  const end = bytes.lastIndexOf(0x0a) + 1;
  return { whole: bytes.subarray(0, end), rest: bytes.subarray(end) };
}
