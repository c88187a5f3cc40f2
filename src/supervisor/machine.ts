/** How many old runs may still be draining when a new one starts under `--overlap`. */
export const MAX_DRAINING = 3;
const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 30_000;
/** A run that lasted this long was no crash loop. */
const STABLE_AFTER_MS = 10_000;

export type RunId = number;

export interface Policy {
  hasCheck: boolean;
  overlap: boolean;
  onExit: 'wait' | 'restart' | 'exit';
}

export type Phase =
  | { kind: 'idle' }
  | { kind: 'checking'; current: RunId | undefined }
  /** `alone`: the next run is to wait for every old one, even under `--overlap`. */
  | { kind: 'stopping'; alone?: true }
  | { kind: 'preparing' }
  | { kind: 'running'; current: RunId }
  | { kind: 'backoff' }
  | { kind: 'quitting' }
  | { kind: 'done' };

export interface State {
  phase: Phase;
  /** Runs that have been told to stop and are not gone yet. */
  draining: RunId[];
  lastRun: RunId;
  quickExits: number;
}

export type Input =
  /** Also the first start, and a restart that someone asked for. */
  | { type: 'change' }
  | { type: 'checked'; passed: boolean }
  | { type: 'prepared' }
  | { type: 'backoff-over' }
  /** Preparing or spawning went wrong. */
  | { type: 'failed'; run?: RunId }
  /** `failedBesideOld`: it failed while an older run was alive, which may hold a port or a lock. */
  | { type: 'exited'; run: RunId; uptimeMs: number; failedBesideOld?: boolean }
  | { type: 'gone'; run: RunId }
  | { type: 'quit'; signal?: NodeJS.Signals }
  /** Cuts short the runs that have been told to stop. */
  | { type: 'hurry' }
  | { type: 'force' };

/** `check`, `prepare` and `backoff` start the one task that a phase may have; each ends the one before, as `cancel` does. */
export type Effect =
  | { type: 'check' }
  | { type: 'prepare' }
  | { type: 'backoff'; ms: number }
  | { type: 'cancel' }
  | { type: 'spawn'; run: RunId }
  | { type: 'stop'; run: RunId; signal?: NodeJS.Signals }
  | { type: 'force'; run: RunId }
  | { type: 'report-exit'; run: RunId; next: Policy['onExit']; delayMs?: number; besideOld?: true }
  | { type: 'finish' };

export type Step = [State, ...Effect[]];

export const INITIAL: State = { phase: { kind: 'idle' }, draining: [], lastRun: 0, quickExits: 0 };

export function transition(state: State, input: Input, policy: Policy): Step {
  const { phase } = state;
  if (phase.kind === 'done') return [state];
  switch (input.type) {
    case 'change':
      return onChange({ ...state, quickExits: 0 }, policy);
    case 'checked':
      if (phase.kind !== 'checking') return [state];
      if (input.passed) return andThen(retire(state), (next) => startWhenClear(next, policy));
      return [to(state, phase.current === undefined ? { kind: 'idle' } : { kind: 'running', current: phase.current })];
    case 'prepared': {
      if (phase.kind !== 'preparing') return [state];
      const run = state.lastRun + 1;
      return [to({ ...state, lastRun: run }, { kind: 'running', current: run }), { type: 'spawn', run }];
    }
    case 'backoff-over':
      return phase.kind === 'backoff' ? startWhenClear(state, policy) : [state];
    case 'failed':
      if (input.run === undefined) return [phase.kind === 'preparing' ? to(state, { kind: 'idle' }) : state];
      return input.run === currentRun(state) ? retire(state) : [state];
    case 'exited':
      return input.run === currentRun(state) ? onExit(state, input, policy) : [state];
    case 'gone': {
      const next = { ...state, draining: state.draining.filter((run) => run !== input.run) };
      if (phase.kind === 'quitting') return finishWhenClear(next);
      return phase.kind === 'stopping' ? startWhenClear(next, policy, phase.alone) : [next];
    }
    case 'quit':
      return quit(state, input.signal);
    case 'hurry':
      return hurry(state);
    case 'force':
      return andThen(quit(state), hurry);
  }
}

export function currentRun({ phase }: State): RunId | undefined {
  return 'current' in phase ? phase.current : undefined;
}

function onChange(state: State, policy: Policy): Step {
  const { kind } = state.phase;
  if (kind === 'quitting') return [state];
  if (policy.hasCheck) return [to(state, { kind: 'checking', current: currentRun(state) }), { type: 'check' }];
  // The start that is on its way will see this change too.
  if (kind === 'stopping') return startWhenClear(state, policy);
  return andThen([state, { type: 'cancel' }], (next) => andThen(retire(next), (last) => startWhenClear(last, policy)));
}

function onExit(
  state: State,
  { run, uptimeMs, failedBesideOld }: Extract<Input, { type: 'exited' }>,
  policy: Policy,
): Step {
  if (failedBesideOld && state.phase.kind === 'running') {
    const report: Effect = { type: 'report-exit', run, next: 'restart', besideOld: true };
    return andThen(andThen([state, report], retire), (next) => startWhenClear(next, policy, true));
  }
  if (policy.onExit === 'exit') return andThen([state, { type: 'report-exit', run, next: 'exit' }], quit);
  // Stopping a run that has exited sweeps up what it left.
  const [next, ...sweep] = retire(state);
  if (policy.onExit === 'wait' || next.phase.kind === 'checking') {
    return [next, { type: 'report-exit', run, next: 'wait' }, ...sweep];
  }
  const earlier = uptimeMs >= STABLE_AFTER_MS ? 0 : state.quickExits;
  const ms = Math.min(FIRST_BACKOFF_MS * 2 ** earlier, LONGEST_BACKOFF_MS);
  return [
    to({ ...next, quickExits: earlier + 1 }, { kind: 'backoff' }),
    { type: 'report-exit', run, next: 'restart', delayMs: ms },
    ...sweep,
    { type: 'backoff', ms },
  ];
}

function quit(state: State, signal?: NodeJS.Signals): Step {
  if (state.phase.kind === 'quitting') return [state];
  const [next, ...stop] = retire(state, signal);
  return andThen([to(next, { kind: 'quitting' }), { type: 'cancel' }, ...stop], finishWhenClear);
}

function hurry(state: State): Step {
  return [state, ...state.draining.map((run): Effect => ({ type: 'force', run }))];
}

/** Tells the current run, if there is one, to stop. */
function retire(state: State, signal?: NodeJS.Signals): Step {
  const run = currentRun(state);
  if (run === undefined) return [state];
  const phase: Phase = state.phase.kind === 'checking' ? { kind: 'checking', current: undefined } : { kind: 'idle' };
  return [to({ ...state, draining: [...state.draining, run] }, phase), { type: 'stop', run, signal }];
}

function startWhenClear(state: State, { overlap }: Policy, alone?: true): Step {
  if (state.draining.length > (overlap && !alone ? MAX_DRAINING : 0)) return [to(state, { kind: 'stopping', alone })];
  return [to(state, { kind: 'preparing' }), { type: 'prepare' }];
}

function finishWhenClear(state: State): Step {
  return state.draining.length > 0 ? [state] : [to(state, { kind: 'done' }), { type: 'finish' }];
}

function to(state: State, phase: Phase): State {
  return { ...state, phase };
}

function andThen([state, ...first]: Step, next: (state: State) => Step): Step {
  const [last, ...second] = next(state);
  return [last, ...first, ...second];
}
