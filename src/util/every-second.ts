/** A timer may fire a moment early, and must not then be set for the same second again. */
const EARLY_TIMER_TOLERANCE_MS = 100;

/**
 * Returns the delay until the next whole second. All timers that use it fire together, so an idle
 * reworker wakes up once a second, however many workers it has.
 */
export function msToNextSecond(): number {
  return Math.ceil(
    1000 + EARLY_TIMER_TOLERANCE_MS - ((performance.now() + EARLY_TIMER_TOLERANCE_MS) % 1000),
  );
}

/**
 * Calls `action` once a second, and returns a function that stops the calls. The timer does not
 * keep the process alive.
 */
export function everySecond(action: () => void): () => void {
  let timer: NodeJS.Timeout;
  const wait = (): void => {
    timer = setTimeout(() => {
      wait();
      action();
    }, msToNextSecond()).unref();
  };
  wait();
  return () => clearTimeout(timer);
}
