import { closest, distance } from 'fastest-levenshtein';

/** Returns ` Did you mean "x"?` if the word is close to a candidate, and otherwise ''. */
export function didYouMean(word: string, candidates: readonly string[]): string {
  if (candidates.length === 0 || word.length > 100) return '';
  const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');
  const plains = candidates.map(plain);
  const best = closest(plain(word), plains);
  const isNear = distance(plain(word), best) <= Math.max(2, Math.floor(word.length / 3));
  return isNear ? ` Did you mean "${candidates[plains.indexOf(best)]}"?` : '';
}

export function count(n: number, noun: string): string {
  return `${String(n).replace(/\B(?=(\d{3})+$)/g, ',')} ${noun}${n === 1 ? '' : 's'}`;
}

export function formatDuration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)}ms` : `${Number((ms / 1000).toFixed(1))}s`;
}

/**
 * Escapes control characters. A file name may contain newlines and terminal escape sequences, which
 * must not reach a log line.
 */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}
