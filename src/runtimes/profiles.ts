// Which signal a worker gets, and how long it has to finish.
import type { Variable } from './known-programs.ts';
import type { Program } from './programs.ts';

/** For a program that is no known queue, in a project that depends on none. */
export const USUAL = { signal: 'SIGTERM', timeoutMs: 10_000 } as const;
export const QUEUE_TIMEOUT_MS = 60_000;

/** The variables that a profile may ask for. */
export const PROFILE_VARIABLES = ['REMAP_SIGTERM'];

export interface SignalChoice {
  /** What the user has set. */
  signal?: NodeJS.Signals;
  /** What reworker itself was stopped with. */
  asked?: NodeJS.Signals;
}

/** A signal that was asked for is passed on, unless it means "stop" and this worker would lose its job to it. */
export function stopSignal(
  { signal, asked }: SignalChoice,
  program?: Program,
  variable: Variable = () => undefined,
): NodeJS.Signals {
  const only = program?.queue?.onlySignal?.(program.args, variable);
  const isReplaced = only !== undefined && (asked === 'SIGTERM' || asked === 'SIGINT');
  return (isReplaced ? undefined : asked) ?? signal ?? only ?? USUAL.signal;
}
