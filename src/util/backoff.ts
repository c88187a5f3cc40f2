const FIRST_BACKOFF_MS = 250;
export const MAX_BACKOFF_MS = 30_000;
/** A run that has lasted this long is not part of a crash loop, so the backoff starts over. */
export const RESET_BACKOFF_AFTER_MS = 10_000;

/** Returns how long to wait before a start, when that many runs in a row have ended soon. */
export function delayAfter(quickExits: number, maxDelayMs = MAX_BACKOFF_MS): number {
  return Math.min(FIRST_BACKOFF_MS * 2 ** quickExits, maxDelayMs);
}
