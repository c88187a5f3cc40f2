// The machine decides all that one worker does. `transition` is pure, and knows nothing of files or
// pids: worker.ts performs the effects that it returns, and sends their results back as inputs.
// A plain restart takes three transitions:
//
//   input      phase afterwards   effects
//   due        stopping           take-changes, cancel, stop
//   gone       preparing          prepare
//   prepared   running            spawn
import type { Due } from '../changes/ledger.ts';
import type { Cause } from '../events.ts';
import { delayAfter, MAX_BACKOFF_MS, RESET_BACKOFF_AFTER_MS } from '../util/backoff.ts';

/** How many old runs may still be draining when a new one starts under `--overlap`. */
export const MAX_DRAINING = 3;
/** A start that has failed because of a shortage is tried again after at most this long. */
const MAX_SHORTAGE_BACKOFF_MS = 4000;

export type RunId = number;

export interface Policy {
  /** The changes that call for a restart. This stays set until a restart or a start takes them. */
  due: Due | undefined;
  hasCheck: boolean;
  overlap: boolean;
  onExit: 'wait' | 'restart' | 'exit';
  /**
   * Whether the worker has `once`. A step is meant to end, so only a request cuts its run short.
   */
  isStep: boolean;
  /** Whether any worker that this one needs is not ready. */
  isBlocked: boolean;
  /** Whether a worker that needs this one is being stopped too, and is not gone yet. */
  isNeeded: boolean;
  /** For this much longer, a run that fails is started again even if `onExit` says to wait. */
  retryForMs: number;
}

export type Phase =
  | { kind: 'idle' }
  /**
   * In `waiting`, the worker waits for the workers that it needs. `isUrgent` remembers a
   * `restart --now` that this phase is delaying.
   */
  | { kind: 'waiting' | 'checking'; current: RunId | undefined; isUrgent: boolean }
  /** With `alone`, the next run waits until every old one is gone, even under `--overlap`. */
  | { kind: 'stopping'; alone?: true }
  | { kind: 'preparing' }
  | { kind: 'running'; current: RunId }
  | { kind: 'backoff' }
  /**
   * The user has stopped the worker. Its `current` run goes on for as long as `isNeeded` is set.
   */
  | { kind: 'stopped'; current: RunId | undefined }
  | { kind: 'quitting' }
  | { kind: 'done' };

export interface State {
  phase: Phase;
  /** Runs that have been told to stop and are not gone yet. */
  draining: RunId[];
  lastRun: RunId;
  /** How many runs in a row have failed to start, or have ended by themselves soon after. */
  quickExits: number;
  /** While a worker is paused, changes restart nothing. A restart that is asked for still does. */
  isPaused: boolean;
  /** The number of the last change that the newest run is known to include. */
  included: number;
  hasFailedCheck: boolean;
  /**
   * Whether the worker is a step that has ended with status 0, and has not been restarted since.
   */
  hasSucceeded: boolean;
}

export type Input =
  | { type: 'start' }
  /** The policy's `due` has been set. */
  | { type: 'due' }
  /**
   * The restart that has just been requested is a `restart --now`, so the old run gets no time to
   * finish its job.
   */
  | { type: 'hurry' }
  | { type: 'pause'; isPaused: boolean }
  | { type: 'stop' }
  /** `isBlocked` or `isNeeded` may have changed. */
  | { type: 'others-changed' }
  | { type: 'checked'; passed: boolean }
  /** `includes` is the number of the last change that the coming run is sure to see. */
  | { type: 'prepared'; includes: number }
  | { type: 'backoff-over' }
  /**
   * With `run`, that run could not be spawned. Without it, a check could not be run or the
   * preparing has failed. `mayPass` says that the error is a shortage, so a later try may work.
   */
  | { type: 'failed'; run?: RunId; mayPass?: boolean }
  /**
   * `failedBesideOld` says that the run failed while an older one was alive, which may have owned a
   * port or a lock that it needed.
   */
  | { type: 'exited'; run: RunId; uptimeMs: number; hasFailed: boolean; failedBesideOld?: boolean }
  | { type: 'gone'; run: RunId }
  | { type: 'quit'; signal?: NodeJS.Signals }
  /** Quits without waiting for any job. */
  | { type: 'force' };

/**
 * A worker has at most one task at a time. `check`, `prepare` and `backoff` each cancel the
 * previous task and start a new one, and `cancel` only cancels it.
 */
export type Effect =
  /**
   * Empties the change feed. `announce` is false if a restart was already on its way, so that no
   * second `restarting` event is emitted.
   */
  | { type: 'take-changes'; cause: Cause; announce: boolean }
  | { type: 'check' }
  | { type: 'prepare' }
  | { type: 'backoff'; ms: number }
  | { type: 'cancel' }
  | { type: 'spawn'; run: RunId }
  | { type: 'stop'; run: RunId; signal?: NodeJS.Signals }
  | { type: 'force'; run: RunId }
  | { type: 'report-exit'; run: RunId; next: Policy['onExit']; delayMs?: number; besideOld?: true }
  | { type: 'report-pause'; isPaused: boolean }
  | { type: 'report-wait' }
  | { type: 'report-stop' }
  | { type: 'restart-dependents' }
  | { type: 'finish' };

export type Transition = [State, ...Effect[]];

export const INITIAL: State = {
  phase: { kind: 'idle' },
  draining: [],
  lastRun: 0,
  quickExits: 0,
  isPaused: false,
  included: 0,
  hasFailedCheck: false,
  hasSucceeded: false,
};

/**
 * Returns the next state and its effects. Every transition ends by looking at what is due, whatever
 * its input was. So a change that cannot be acted on when it comes is never lost.
 */
export function transition(state: State, input: Input, policy: Policy): Transition {
  return andThen(applyInput(state, input, policy), (next) => {
    const cause = causeToRestart(next, policy);
    return cause ? restart(next, cause, policy) : [next];
  });
}

/**
 * Whether the change with that number came too late for the newest run. This is the only definition
 * of old code.
 */
export function isStale({ included }: State, change: number): boolean {
  return change > included;
}

function applyInput(state: State, input: Input, policy: Policy): Transition {
  const { phase } = state;
  if (phase.kind === 'done') return [state];
  switch (input.type) {
    case 'start':
      return begin(state, policy);
    case 'due':
      return [state];
    case 'hurry':
      return hurry('isUrgent' in phase ? to(state, { ...phase, isUrgent: true }) : state);
    case 'pause': {
      const { isPaused } = input;
      return isPaused === state.isPaused
        ? [state]
        : [
            { ...state, isPaused },
            { type: 'report-pause', isPaused },
          ];
    }
    case 'stop':
      return stop(state, policy);
    case 'others-changed':
      if (phase.kind === 'stopped') return policy.isNeeded ? [state] : retire(state);
      return phase.kind === 'waiting' && !policy.isBlocked ? begin(state, policy) : [state];
    case 'checked':
      return onChecked(state, input.passed, policy);
    case 'prepared': {
      if (phase.kind !== 'preparing') return [state];
      if (policy.isBlocked) return waitForNeeds(state);
      const run = state.lastRun + 1;
      // A failed check has built nothing. So a run that starts after one includes no more changes
      // than the previous run did.
      const hasFailedCheck = state.hasFailedCheck && policy.hasCheck;
      const included = hasFailedCheck ? state.included : input.includes;
      const started = { ...state, lastRun: run, included, hasFailedCheck };
      return [to(started, { kind: 'running', current: run }), { type: 'spawn', run }];
    }
    case 'backoff-over':
      return phase.kind === 'backoff' ? startWhenClear(state, policy) : [state];
    case 'failed':
      return onFailed(state, input, policy);
    case 'exited':
      return input.run === currentRun(state) ? onExit(state, input, policy) : [state];
    case 'gone': {
      const next = { ...state, draining: state.draining.filter((run) => run !== input.run) };
      if (phase.kind === 'quitting') return finishWhenClear(next);
      return phase.kind === 'stopping' ? startWhenClear(next, policy, phase.alone) : [next];
    }
    case 'quit':
      return quit(state, input.signal);
    case 'force':
      return andThen(quit(state), hurry);
  }
}

export function currentRun({ phase }: State): RunId | undefined {
  return 'current' in phase ? phase.current : undefined;
}

/**
 * Whether the worker is waiting for the user to fix something. That includes a worker that a failed
 * check has left running old code, as well as one that has crashed.
 */
export function isDown({ phase: { kind }, hasFailedCheck, hasSucceeded }: State): boolean {
  return (
    (kind === 'idle' && !hasSucceeded) ||
    kind === 'backoff' ||
    (kind === 'running' && hasFailedCheck)
  );
}

export function isIgnoringChanges({ isPaused, phase }: State): boolean {
  return isPaused || phase.kind === 'stopped';
}

/**
 * Returns the cause of a restart that should begin now, if there is one. A request always restarts.
 * Any other cause leaves a stopped worker alone, and may have to wait for a step to end or for a
 * resume.
 */
function causeToRestart(state: State, { due, isStep }: Policy): Cause | undefined {
  const { kind } = state.phase;
  if (!due || !isStale(state, due.number) || kind === 'quitting' || kind === 'done')
    return undefined;
  const { cause } = due;
  if (cause === 'request') return cause;
  // A running step is left to finish, since it may be halfway through a migration or an install.
  if (kind === 'stopped' || (isStep && kind === 'running')) return undefined;
  const waitsForResume = cause === 'change' || (cause === 'step' && kind !== 'waiting');
  return state.isPaused && waitsForResume ? undefined : cause;
}

function restart(state: State, cause: Cause, policy: Policy): Transition {
  const { phase } = state;
  const isUnderWay = (phase.kind === 'stopping' && !phase.alone) || phase.kind === 'preparing';
  const wasWaitingForStep = cause === 'step' && phase.kind === 'waiting';
  const announce = !wasWaitingForStep && (!isUnderWay || policy.hasCheck || cause !== 'change');
  const next = { ...state, hasSucceeded: false };
  const taken: Transition = [next, { type: 'take-changes', cause, announce }];
  // A spare that was wrong does no work, so it is not kept running through a check.
  const ready = cause === 'spare' ? andThen(taken, retire) : taken;
  return andThen(ready, (after) => begin(after, policy));
}

/**
 * Begins the way to a new run: first wait for the workers that this one needs, then run the check,
 * and then stop the old run.
 */
function begin(before: State, policy: Policy): Transition {
  const state = { ...before, quickExits: 0 };
  const { phase } = state;
  if (phase.kind === 'quitting') return [state];
  if (policy.isBlocked) return waitForNeeds(state);
  if (policy.hasCheck) return [enterKeepingRun('checking', state), { type: 'check' }];
  // The start that is on its way will see this change too.
  if (phase.kind === 'stopping') return startWhenClear(state, policy);
  return andThen([state, { type: 'cancel' }], (next) => replaceRun(next, policy));
}

/**
 * Waits for the workers that this one needs. The old run goes on meanwhile, so that it is left
 * untouched if a step fails.
 */
function waitForNeeds(state: State): Transition {
  return [enterKeepingRun('waiting', state), { type: 'cancel' }, { type: 'report-wait' }];
}

function enterKeepingRun(kind: 'waiting' | 'checking', state: State): State {
  return to(state, { kind, current: currentRun(state), isUrgent: isUrgent(state) });
}

function isUrgent({ phase }: State): boolean {
  return 'isUrgent' in phase && phase.isUrgent;
}

function onChecked(state: State, passed: boolean, policy: Policy): Transition {
  if (state.phase.kind !== 'checking') return [state];
  const next = { ...state, hasFailedCheck: !passed };
  if (passed) return policy.isBlocked ? waitForNeeds(next) : replaceRun(next, policy);
  const { current } = state.phase;
  const asBefore = to(
    next,
    current === undefined ? { kind: 'idle' } : { kind: 'running', current },
  );
  return isUrgent(state) ? hurry(asBefore) : [asBefore];
}

function onFailed(
  state: State,
  { run, mayPass }: Extract<Input, { type: 'failed' }>,
  policy: Policy,
): Transition {
  const { kind } = state.phase;
  if (run === undefined && kind !== 'preparing') return onChecked(state, false, policy);
  if (run !== undefined && run !== currentRun(state)) return [state];
  const down: Transition = run === undefined ? [to(state, { kind: 'idle' })] : retire(state);
  if (!mayPass || (kind !== 'preparing' && kind !== 'running')) return down;
  return andThen(down, (next) =>
    backOff(next, delayAfter(next.quickExits, MAX_SHORTAGE_BACKOFF_MS)),
  );
}

function replaceRun(state: State, policy: Policy): Transition {
  const replaced = andThen(retire(state), (next) => startWhenClear(next, policy));
  return isUrgent(state) ? andThen(replaced, hurry) : replaced;
}

function onExit(
  state: State,
  input: Extract<Input, { type: 'exited' }>,
  policy: Policy,
): Transition {
  const { run, uptimeMs, hasFailed, failedBesideOld } = input;
  const isRunning = state.phase.kind === 'running';
  if (failedBesideOld && isRunning) {
    const report: Effect = { type: 'report-exit', run, next: 'restart', besideOld: true };
    return andThen(andThen([state, report], retire), (next) => startWhenClear(next, policy, true));
  }
  // A run that has exited is still told to stop, which ends any processes that it has left behind.
  const [next, ...sweep] = retire(state);
  const waits: Transition = [next, { type: 'report-exit', run, next: 'wait' }, ...sweep];
  // A step that is about to run again has not succeeded yet.
  if (policy.isStep && causeToRestart(next, policy)) return waits;
  if (policy.isStep && !hasFailed) {
    // After a failed check, the run that has ended ran old code, so it does not count as a success.
    const succeed = (ended: State): Transition => [
      { ...ended, hasSucceeded: true },
      { type: 'restart-dependents' },
    ];
    return isRunning && !state.hasFailedCheck ? andThen(waits, succeed) : waits;
  }
  if (policy.onExit === 'exit')
    return andThen([state, { type: 'report-exit', run, next: 'exit' }], quit);
  const maxDelayMs =
    policy.onExit === 'restart' ? MAX_BACKOFF_MS : hasFailed ? policy.retryForMs : 0;
  if (maxDelayMs <= 0 || !isRunning) return waits;
  const earlierExits = uptimeMs >= RESET_BACKOFF_AFTER_MS ? 0 : state.quickExits;
  const ms = delayAfter(earlierExits, maxDelayMs);
  const report: Effect = { type: 'report-exit', run, next: 'restart', delayMs: ms };
  return andThen([{ ...next, quickExits: earlierExits }, report, ...sweep], (ended) =>
    backOff(ended, ms),
  );
}

function backOff(state: State, ms: number): Transition {
  return [
    to({ ...state, quickExits: state.quickExits + 1 }, { kind: 'backoff' }),
    { type: 'backoff', ms },
  ];
}

function stop(state: State, policy: Policy): Transition {
  if (state.phase.kind === 'quitting' || state.phase.kind === 'stopped') return [state];
  const stopped = to(state, { kind: 'stopped', current: currentRun(state) });
  const told: Transition = [stopped, { type: 'cancel' }, { type: 'report-stop' }];
  return policy.isNeeded ? told : andThen(told, retire);
}

function quit(state: State, signal?: NodeJS.Signals): Transition {
  if (state.phase.kind === 'quitting') return [state];
  const [next, ...stop] = retire(state, signal);
  return andThen([to(next, { kind: 'quitting' }), { type: 'cancel' }, ...stop], finishWhenClear);
}

/** Forces the draining runs to stop, without waiting for their jobs. */
function hurry(state: State): Transition {
  return [state, ...state.draining.map((run): Effect => ({ type: 'force', run }))];
}

/** Tells the current run, if there is one, to stop. */
function retire(state: State, signal?: NodeJS.Signals): Transition {
  const run = currentRun(state);
  if (run === undefined) return [state];
  const { phase: before } = state;
  const phase: Phase =
    'current' in before && before.kind !== 'running'
      ? { ...before, current: undefined }
      : { kind: 'idle' };
  return [
    to({ ...state, draining: [...state.draining, run] }, phase),
    { type: 'stop', run, signal },
  ];
}

function startWhenClear(state: State, { overlap }: Policy, alone?: true): Transition {
  if (state.draining.length > (overlap && !alone ? MAX_DRAINING : 0))
    return [to(state, { kind: 'stopping', alone })];
  return [to(state, { kind: 'preparing' }), { type: 'prepare' }];
}

function finishWhenClear(state: State): Transition {
  return state.draining.length > 0 ? [state] : [to(state, { kind: 'done' }), { type: 'finish' }];
}

function to(state: State, phase: Phase): State {
  return { ...state, phase };
}

function andThen([state, ...first]: Transition, next: (state: State) => Transition): Transition {
  const [last, ...second] = next(state);
  return [last, ...first, ...second];
}
