import { readFileSync } from 'node:fs';
import { ReworkerError, reasonOf } from '../errors.ts';
import { statOrNothing } from '../util/paths.ts';

const MAX_FILE_BYTES = 1024 * 1024;

/**
 * Reads a config file or an env file, however the user's editor has saved it: as UTF-8 or UTF-16,
 * with or without a BOM, and with any line ending.
 */
export function readText(path: string, shownAs: string): string {
  const stats = statOrNothing(path);
  if (!stats) throw new ReworkerError(`${shownAs} does not exist. Create it, or correct the path.`);
  if (!stats.isFile())
    throw new ReworkerError(`${shownAs} is not a regular file. Give the path of one.`);
  if (stats.size > MAX_FILE_BYTES)
    throw new ReworkerError(`${shownAs} is larger than 1 MiB. Is it the right file?`);
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new ReworkerError(`cannot read ${shownAs}: ${reasonOf(error)}`, 2, error);
  }
  const text = decode(bytes);
  if (text === undefined || text.includes('\0')) {
    throw new ReworkerError(`${shownAs} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
  }
  return text.replace(/\r\n?/g, '\n');
}

function decode(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  // Without a BOM, UTF-16 is recognised by the zero byte in its first character.
  const isBigEndian = first === 0 || (first === 0xfe && second === 0xff);
  const isUtf16 = isBigEndian || second === 0 || (first === 0xff && second === 0xfe);
  try {
    return new TextDecoder(isUtf16 ? 'utf-16le' : 'utf-8', { fatal: true }).decode(
      isBigEndian ? bytes.swap16() : bytes,
    );
  } catch {
    return undefined;
  }
}
