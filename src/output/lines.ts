/** A longer line is broken, so that one that never ends cannot fill the memory. */
export const MAX_LINE_BYTES = 64 * 1024;
const NEWLINE = Buffer.from('\n');

/** Parts the whole lines, each with its newline, from the unfinished one. It takes no longer for many short lines than for a few. */
export function wholeLines(bytes: Buffer): { whole: Buffer; rest: Buffer } {
  for (let start = 0; bytes.length - start > MAX_LINE_BYTES; ) {
    const newline = bytes.lastIndexOf(0x0a, start + MAX_LINE_BYTES);
    if (newline >= start) {
      start = newline + 1;
      continue;
    }
    let end = start + MAX_LINE_BYTES;
    // Not in the middle of a UTF-8 character.
    for (let back = 0; back < 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80; back++) end--;
    const { whole, rest } = wholeLines(bytes.subarray(end));
    return { whole: Buffer.concat([bytes.subarray(0, end), NEWLINE, whole]), rest };
  }
  const end = bytes.lastIndexOf(0x0a) + 1;
  return { whole: bytes.subarray(0, end), rest: bytes.subarray(end) };
}
