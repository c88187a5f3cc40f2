/** A timer may fire a moment early, and must not then be set for the same second again. */
const SLACK_MS = 100;

/** Every timer that is set to this fires at the same moment, so an idle reworker wakes up once a second, however many workers it has. */
export function msToNextSecond(): number {
  return Math.ceil(1000 + SLACK_MS - ((performance.now() + SLACK_MS) % 1000));
}

/** Returns how to stop. The timer does not keep the process alive. */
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
