// Decides which stop signal a worker gets, and how long it has to finish.
import type { Variable } from './known-programs.ts';
import type { Program } from './programs.ts';

/** The defaults for a worker that is not a known queue and whose project uses no queue library. */
export const USUAL = { signal: 'SIGTERM', timeoutMs: 10_000 } as const;
export const QUEUE_TIMEOUT_MS = 60_000;

/** The environment variables that a profile's `onlySignal` may look up. */
export const PROFILE_VARIABLES = ['REMAP_SIGTERM'];

export interface SignalChoice {
  /** The signal that the user has set with `--signal` or in the config. */
  signal?: NodeJS.Signals;
  /** The signal that reworker itself was stopped with. */
  asked?: NodeJS.Signals;
}

/**
 * Chooses a worker's stop signal. The signal that reworker itself received is passed on, unless it
 * is SIGTERM or SIGINT and the queue needs one particular signal to finish its job. Otherwise the
 * user's setting comes first, then the queue's signal, then SIGTERM.
 */
export function stopSignal(
  { signal, asked }: SignalChoice,
  program?: Program,
  variable: Variable = () => undefined,
): NodeJS.Signals {
  const safeSignal = program?.queue?.onlySignal?.(program.args, variable);
  const isReplaced = safeSignal !== undefined && (asked === 'SIGTERM' || asked === 'SIGINT');
  return (isReplaced ? undefined : asked) ?? signal ?? safeSignal ?? USUAL.signal;
}
