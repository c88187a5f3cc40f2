/** A longer line is broken, so that one that never ends cannot fill the memory. */
export const MAX_LINE_BYTES = 64 * 1024;

export function splitLines(bytes: Buffer): { lines: Buffer[]; rest: Buffer } {
  const lines: Buffer[] = [];
  let start = 0;
  for (;;) {
    const newline = bytes.indexOf(0x0a, start);
    const isTooLong = (newline < 0 ? bytes.length : newline) - start > MAX_LINE_BYTES;
    if (newline < 0 && !isTooLong) return { lines, rest: bytes.subarray(start) };
    let end = isTooLong ? start + MAX_LINE_BYTES : newline;
    // Not in the middle of a UTF-8 character.
    for (let back = 0; isTooLong && back < 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80; back++) end--;
    lines.push(bytes.subarray(start, end));
    start = isTooLong ? end : end + 1;
  }
}
