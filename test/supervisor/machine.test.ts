import fc from 'fast-check';
import { expect, test } from 'vitest';
import { currentRun, INITIAL, MAX_DRAINING, transition } from '../../src/supervisor/machine.ts';

/** A world in which effects happen, and which only offers the inputs that they make possible. */
class World {
  state = INITIAL;
  version = 0;
  /** Run → the version of the files it started with. */
  alive = new Map();
  signalled = new Set();
  task;
  checkedVersion;
  finished = 0;
  /** Whether something went wrong since the last change, which excuses a worker that is stale or absent. */
  excused = false;
  /** What the machine should know, kept apart from it. */
  isPaused = false;
  hasCheckFailed = false;
  /** The version up to which a restart has taken the changes. */
  takenVersion = 0;
  /** The runs whose job the user has given up, by `restart --now` or a forced quit. */
  givenUp = new Set();
  forced = new Set();
  /** From `stop` until a restart is asked for. */
  isStopped = false;
  /** The runs that have ended by themselves, or that the user has asked to end. */
  mayEnd = new Set();
  /** The version with which a step has last succeeded. */
  succeededOn;

  /** Stands in for the feed's ledger. */
  causes = new Set();

  constructor(policy) {
    this.policy = { isStep: false, isBlocked: false, isNeeded: false, retryForMs: 0, ...policy };
    if (this.policy.isStep) this.policy.overlap = false;
    this.dispatch({ type: 'start' });
  }

  act(action, pick = 0) {
    const stopping = [...this.alive.keys()].filter((run) => this.signalled.has(run));
    const run =
      action === 'gone'
        ? stopping[pick % stopping.length]
        : [...this.alive.keys()][pick % this.alive.size];
    if (action === 'change') {
      this.version++;
      const effects = this.addCause('change');
      if (this.isPaused || this.isStopped)
        expect(effects, 'a change under a pause, or after a stop').toEqual([]);
    } else if (action === 'need-leaves' || action === 'need-returns') {
      this.policy.isBlocked = action === 'need-leaves';
      this.dispatch({ type: 'others-changed' });
    } else if (action === 'step-done') {
      // What the step has made is a new version too.
      this.version++;
      const effects = this.addCause('step');
      if (this.isStopped) expect(effects, 'a step after a stop').toEqual([]);
    } else if (action === 'stop') {
      this.isStopped = true;
      // A stop takes the place of a `restart --now` that has not begun.
      this.givenUp.delete(currentRun(this.state));
      this.policy.isNeeded = pick % 2 === 0;
      this.dispatch({ type: 'stop' });
    } else if (action === 'dependents-gone') {
      this.policy.isNeeded = false;
      this.dispatch({ type: 'others-changed' });
    } else if (action === 'restart' || action === 'restart-now') {
      const now = action === 'restart-now';
      this.isStopped = this.policy.isNeeded = false;
      for (const each of this.alive.keys()) this.mayEnd.add(each);
      if (now) for (const each of this.alive.keys()) this.givenUp.add(each);
      this.version++;
      this.addCause('request', now);
      if (now) this.dispatch({ type: 'hurry' });
    } else if (action === 'pause' || action === 'resume') {
      this.isPaused = action === 'pause';
      this.dispatch({ type: 'pause', isPaused: this.isPaused });
    } else if (action === 'quit' || action === 'force') {
      if (action === 'force') for (const each of this.alive.keys()) this.givenUp.add(each);
      this.dispatch({ type: action });
    } else if (action === 'task' || action === 'task-fails') {
      this.endTask(action === 'task');
    } else if (run !== undefined) {
      if (action === 'gone') this.alive.delete(run);
      const hasFailed = action !== 'succeeded';
      const failedBesideOld = action === 'exited' && stopping.length > 0 && pick % 2 === 0;
      const { onExit, retryForMs, isStep } = this.policy;
      const mayPass = action === 'failed' && pick % 2 === 1;
      const isRetried =
        action === 'failed'
          ? mayPass
          : onExit === 'restart' || failedBesideOld || (hasFailed && retryForMs);
      this.excused ||=
        action !== 'gone' && run === currentRun(this.state) && !isRetried && (hasFailed || !isStep);
      this.mayEnd.add(run);
      const type = hasFailed ? action : 'exited';
      const effects = this.dispatch({
        type,
        run,
        uptimeMs: pick * 1000,
        hasFailed,
        failedBesideOld,
        mayPass,
      });
      if (!effects.some((effect) => effect.type === 'restart-dependents')) return;
      expect([isStep, hasFailed], 'dependents restarted without a step that has succeeded').toEqual(
        [true, false],
      );
      this.succeededOn = this.alive.get(run);
      if (!this.isPaused)
        expect(this.succeededOn, 'dependents restarted on an old step').toBe(this.version);
    }
  }

  endTask(succeeds) {
    const { task } = this;
    this.task = undefined;
    this.excused ||= !succeeds && (task?.type === 'check' || task?.type === 'prepare');
    if (task?.type === 'check' && succeeds) this.checkedVersion = task.version;
    if (task?.type === 'check') {
      this.hasCheckFailed = !succeeds;
      // A `restart --now` whose check fails leaves the run as it is.
      if (!succeeds && !this.signalled.has(currentRun(this.state)))
        this.givenUp.delete(currentRun(this.state));
      this.dispatch({ type: 'checked', passed: succeeds });
    }
    if (task?.type === 'prepare') {
      if (!this.policy.hasCheck) this.take();
      this.dispatch({ type: succeeds ? 'prepared' : 'failed', includes: this.takenVersion });
    }
    if (task?.type === 'backoff') this.dispatch({ type: 'backoff-over' });
  }

  /** After a `restart --now`, the `hurry` comes as an input of its own. */
  addCause(cause, awaitsHurry = false) {
    this.causes.add(cause);
    return this.dispatch({ type: 'due' }, awaitsHurry);
  }

  take() {
    this.takenVersion = this.version;
    this.causes.clear();
  }

  get isStepRunning() {
    return this.policy.isStep && this.state.phase.kind === 'running';
  }

  get isQuitting() {
    return ['quitting', 'done'].includes(this.state.phase.kind);
  }

  dispatch(input, awaitsHurry = false) {
    const cause = ['request', 'step', 'change'].find((each) => this.causes.has(each));
    this.policy.due = cause && { cause, number: this.version };
    const wasQuitting = this.isQuitting;
    const [state, ...effects] = transition(this.state, input, this.policy);
    this.state = state;
    for (const effect of effects) {
      if (['check', 'prepare', 'backoff'].includes(effect.type))
        this.task = { ...effect, version: this.version };
      if (effect.type === 'take-changes') {
        this.take();
        this.excused = false;
      }
      if (effect.type === 'force') {
        expect(this.givenUp.has(effect.run), 'a job cut off that nobody gave up').toBe(true);
        this.forced.add(effect.run);
      }
      if (effect.type === 'cancel') this.task = undefined;
      if (effect.type === 'spawn') {
        expect(wasQuitting, 'a start after quitting').toBe(false);
        expect(
          [this.isStopped, this.policy.isBlocked],
          'a start after a stop, or before its needs',
        ).toEqual([false, false]);
        expect(
          [...this.alive.keys()].filter((run) => !this.signalled.has(run)),
          'two runs at once',
        ).toEqual([]);
        expect(this.alive.size).toBeLessThanOrEqual(this.policy.overlap ? MAX_DRAINING : 0);
        this.alive.set(effect.run, this.version);
      }
      if (effect.type === 'stop') {
        expect(this.signalled.has(effect.run), 'a second signal').toBe(false);
        const isAsked = this.isQuitting || this.mayEnd.has(effect.run);
        if (!isAsked && this.isStopped)
          expect(this.policy.isNeeded, 'a stop out of turn').toBe(false);
        if (!isAsked && !this.isStopped) {
          expect(this.policy.isBlocked, 'a run ended while a need is not ready').toBe(false);
          expect(this.policy.isStep, 'a step cut off halfway').toBe(false);
        }
        this.signalled.add(effect.run);
      }
      if (effect.type === 'finish') {
        expect([this.alive.size, this.task]).toEqual([0, undefined]);
        this.finished++;
      }
    }
    expect(state.hasFailedCheck).toBe(this.hasCheckFailed);
    const awaited = state.draining.filter((run) => this.givenUp.has(run) && !this.forced.has(run));
    if (!awaitsHurry && !['waiting', 'checking', 'stopped', 'quitting'].includes(state.phase.kind))
      expect(awaited, 'a job given up, and waited for').toEqual([]);
    return effects;
  }

  settle() {
    for (let step = 0; step < 30; step++)
      this.act(this.isStepRunning ? 'succeeded' : step % 2 ? 'task' : 'gone');
  }
}

const policies = fc.record({
  hasCheck: fc.boolean(),
  overlap: fc.boolean(),
  onExit: fc.constantFrom('wait', 'restart', 'exit'),
  isStep: fc.boolean(),
  isBlocked: fc.boolean(),
  retryForMs: fc.constantFrom(0, 0, 5000),
});
const weights = {
  change: 8,
  task: 14,
  gone: 6,
  exited: 3,
  'task-fails': 2,
  failed: 1,
  quit: 1,
  force: 1,
  restart: 1,
  'restart-now': 2,
  pause: 2,
  resume: 3,
  succeeded: 3,
  'need-leaves': 2,
  'need-returns': 6,
  'step-done': 2,
  stop: 1,
  'dependents-gone': 2,
};
const action = fc.oneof(
  ...Object.entries(weights).map(([name, weight]) => ({ weight, arbitrary: fc.constant(name) })),
);
const scripts = fc.array(fc.tuple(action, fc.nat(12)), { maxLength: 40, size: 'max' });

test('in any order of events: never two runs at once, never a change lost, never a job or step cut off unasked, never a start out of turn, and quitting always ends', () => {
  fc.assert(
    fc.property(policies, scripts, (policy, script) => {
      const world = new World(policy);
      for (const [name, pick] of script) world.act(name, pick);
      for (const action of ['resume', 'need-returns', 'dependents-gone']) world.act(action);
      world.settle();
      if (world.isStopped) expect(world.alive.size, 'a run after a stop').toBe(0);
      else if (world.state.phase.kind !== 'done' && !world.excused) {
        const versions = policy.isStep
          ? [world.state.hasSucceeded && world.succeededOn]
          : [...world.alive.values()];
        expect(versions, 'one run, on the last change').toEqual([world.version]);
        if (policy.hasCheck) expect(world.checkedVersion).toBe(world.version);
      }
      world.act('quit');
      world.settle();
      expect([world.state.phase.kind, world.finished]).toEqual(['done', 1]);
    }),
    { seed: 3, numRuns: 5000 },
  );
});

test('the backoff doubles up to 30 s, and a run that lasted resets it', () => {
  const world = new World({ hasCheck: false, overlap: false, onExit: 'restart' });
  const delays = [0, 0, 0, 0, 0, 0, 0, 0, 0, 10].map((seconds) => {
    world.settle();
    world.act('exited', seconds);
    return world.task.ms;
  });
  expect(delays).toEqual([250, 500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000, 250]);
});

test('a start that meets a shortage is tried again, at least every 4 s', () => {
  const world = new World({ hasCheck: false, overlap: false, onExit: 'wait' });
  const delays = Array.from({ length: 6 }, () => {
    world.settle();
    world.act('failed', 1);
    return world.task?.ms;
  });
  expect(delays).toEqual([250, 500, 1000, 2000, 4000, 4000]);
});

test('the tries for a server that is coming up end at the time that it is given', () => {
  const world = new World({ hasCheck: false, overlap: false, onExit: 'wait' });
  const delays = [9000, 8000, 700, 0].map((retryForMs) => {
    world.policy.retryForMs = retryForMs;
    world.settle();
    world.act('exited');
    return world.task?.ms;
  });
  expect(delays).toEqual([250, 500, 700, undefined]);
});
