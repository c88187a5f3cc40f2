// The real group, worker, feed and machine in virtual time. Only the disk, the config file and the processes are stood in for.
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { isDown } from '../../src/supervisor/machine.ts';
import { WorkerGroup } from '../../src/supervisor/worker-group.ts';

const fake = vi.hoisted(() => ({
  world: undefined,
  sleep: (ms) => new Promise((done) => setTimeout(done, ms)),
}));

vi.mock('node:timers/promises', () => ({
  setImmediate: async () => {},
  setTimeout: (ms, _value, { signal } = {}) => fake.sleep(ms).then(() => signal?.throwIfAborted()),
}));
vi.mock('../../src/config/plan.ts', async (original) => ({
  ...(await original()),
  makePlan: () => fake.world.readConfig(),
}));
vi.mock('../../src/changes/links.ts', () => ({
  linksOf: () => ({ watched: [], files: [], report: [] }),
  NOTHING_SEEN: { VIRTUAL_ENV: [], PYTHONPATH: [] },
}));
vi.mock('../../src/runtimes/installs.ts', () => ({ sitesOf: () => [] }));
vi.mock('../../src/watch/watcher.ts', () => ({
  Watcher: class {
    subscribe(subscriptions) {
      fake.world.subscriptions = subscriptions;
      return new Promise(() => {});
    }
    async catchUp() {}
    close() {}
  },
}));
vi.mock('../../src/check/shared-checks.ts', () => ({
  sharesCheck: () => true,
  SharedChecks: class {
    runs = [];
    result = (_request, signal) => fake.world.check(signal);
    wasRunning = () => false;
    async whenGone() {}
  },
}));
vi.mock('../../src/supervisor/starter.ts', () => ({
  Starter: class {
    spares = { status: {}, async stop() {}, async whenClear() {} };
    fast = { overlaps: false, onBooted() {}, onFailedBesideOld() {} };
    constructor(setup) {
      this.setup = setup;
    }
    prepare = () => fake.world.prepare();
    start = () => fake.world.spawn();
    async openDebugger() {}
    async close() {}
  },
}));

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const exitWith = (status) => ({ code: status, signal: null, status });

/**
 * The model: all that happens is put in one order. A run knows what came before its spare was asked, or under a check what came
 * before the last check that passed. It is stale if anything that counts came later.
 */
class World {
  clock = 0;
  /** Saves and other causes of a restart. A save to a kept worker does not count until it is no longer kept. */
  history = [];
  knownUpTo = 0;
  disk = { content: 0, earlier: 0 };
  /** The config as it is on disk, and as it was last read. */
  written;
  config;
  run;
  hasCheckFailed = false;
  isChecking = false;
  subscriptions = [];

  constructor(config, spareMs) {
    this.written = config;
    this.spareMs = spareMs;
    fake.world = this;
    this.group = new WorkerGroup({}, { screen: { interactive: {} } }, () => {});
    [this.worker] = this.group.workers();
  }

  get isStale() {
    const { run } = this;
    return run !== undefined && this.history.some(({ at, counts }) => counts && at > run.knownUpTo);
  }

  note(counts = true) {
    this.history.push({ at: ++this.clock, counts });
  }

  readConfig() {
    const [before, config] = [this.config, this.written];
    this.config = config;
    const isHeldByCheck =
      before?.check !== config.check && (this.hasCheckFailed || this.isChecking);
    if (before && (before.env.V !== config.env.V || isHeldByCheck)) this.note();
    if (!config.keep) for (const each of this.history) each.counts = true;
    const spec = {
      name: 'w',
      command: ['w'],
      cwd: '/nowhere',
      envFile: [],
      watch: [],
      ignore: [],
      ...config,
    };
    return {
      cwd: '/nowhere',
      source: { path: '/nowhere/reworker.json' },
      workers: [spec],
      warnings: [],
    };
  }

  async check(signal) {
    const [at, isBad] = [this.clock, this.disk.content % 4 === 3];
    this.isChecking = true;
    signal.addEventListener('abort', () => {
      this.isChecking = false;
    });
    await fake.sleep(40);
    if (signal.aborted) return undefined;
    // The feed may yet find the result outdated. The worker's next phase shows whether it has stood.
    queueMicrotask(() =>
      queueMicrotask(() => {
        if (this.worker.state.phase.kind === 'checking') return;
        this.isChecking = false;
        this.hasCheckFailed = isBad;
        if (!isBad) this.knownUpTo = at;
      }),
    );
    return { exit: exitWith(isBad ? 1 : 0), durationMs: 40 };
  }

  async prepare() {
    if (!this.config.check) this.knownUpTo = this.clock;
    this.preparedContent = this.disk.content;
    await fake.sleep(this.spareMs);
  }

  spawn() {
    if (!this.config.check) this.hasCheckFailed = false;
    let end;
    const ended = new Promise((resolve) => {
      end = (exit) => {
        if (this.run === run) this.run = undefined;
        resolve(exit);
      };
    });
    const run = {
      knownUpTo: this.knownUpTo,
      content: this.preparedContent,
      pid: 1,
      startedAt: Date.now(),
      recipients: [],
      child: Promise.resolve({ pid: 1 }),
      activity: async () => [],
      inspect: () => [],
      ended: () => ended,
      crash: () => end(exitWith(1)),
      stop() {
        end(undefined);
        return fake.sleep(25).then(() => exitWith(0));
      },
    };
    this.run = run;
    return {
      run,
      reader: { async whenCaughtUp() {} },
      origin: {},
      settings: { follows: [] },
      leaveDebugger() {},
    };
  }

  publish(subscriber, path, before, after, isEmpty = false) {
    this.subscriptions[subscriber].onChange({
      path: `/nowhere/${path}`,
      before,
      after,
      isEmpty,
      at: Date.now(),
    });
  }

  save(content) {
    const before = this.disk.content;
    if (content === before) return;
    this.disk = { content, earlier: before };
    this.note(!this.config.keep || isDown(this.worker.state));
    this.publish(0, 'app.py', before, content);
  }

  editConfig(keys) {
    this.written = { ...this.written, ...keys };
    this.publish(1, 'reworker.json', this.clock++, this.clock);
  }

  restart(cause) {
    this.note();
    this.worker.changes.addCause(cause);
  }

  act(action) {
    const otherEnv = { env: { V: this.clock } };
    const actions = {
      save: () => this.save(100 + ++this.clock),
      revert: () => this.save(this.disk.earlier),
      pause: () => this.worker.send({ type: 'pause', isPaused: true }),
      resume: () => this.worker.send({ type: 'pause', isPaused: false }),
      stop: () => this.worker.send({ type: 'stop' }),
      restart: () => this.restart('request'),
      'wrong spare': () => this.restart('spare'),
      crash: () => this.run?.crash(),
      'edit env': () => this.editConfig(otherEnv),
      'add check': () => this.editConfig({ check: 'lint', ...otherEnv }),
      'remove check': () => this.editConfig({ check: undefined }),
      keep: () => this.editConfig({ keep: true }),
      unkeep: () => this.editConfig({ keep: false }),
    };
    actions[action]();
  }
}

const WEIGHTS = {
  save: 10,
  revert: 5,
  pause: 2,
  resume: 3,
  stop: 1,
  restart: 2,
  'wrong spare': 1,
  crash: 1,
};
const CONFIG_WEIGHTS = { 'edit env': 1, 'add check': 1, 'remove check': 2, keep: 2, unkeep: 2 };
const actions = fc.oneof(
  ...Object.entries({ ...WEIGHTS, ...CONFIG_WEIGHTS }).map(([name, weight]) => ({
    weight,
    arbitrary: fc.constant(name),
  })),
);
const pauses = fc.oneof(fc.nat(60), fc.nat(400));
const configs = fc.record({
  check: fc.constantFrom(undefined, 'lint'),
  keep: fc.boolean(),
  overlap: fc.boolean(),
  onExit: fc.constantFrom('wait', 'restart'),
  env: fc.constant({ V: -1 }),
});
const scripts = fc.array(fc.tuple(actions, pauses), { maxLength: 25, size: 'max' });

test('`stale` is true exactly when the model says so, and a quiet worker that nothing holds back ends fresh', async () => {
  const seen = { stale: 0, endedFresh: 0 };
  const property = fc.asyncProperty(
    configs,
    fc.constantFrom(0, 30),
    scripts,
    async (config, spareMs, script) => {
      const world = new World(config, spareMs);
      const { group, worker } = world;
      const pass = async (ms) => {
        await vi.advanceTimersByTimeAsync(ms);
        expect(worker.status().stale).toBe(world.isStale);
        if (world.isStale) seen.stale++;
      };
      try {
        void group.start();
        await pass(5);
        for (const [action, ms] of script) {
          world.act(action);
          await pass(0);
          await pass(ms);
        }
        for (const action of ['resume', 'unkeep']) world.act(action);
        await pass(70_000);
        if (world.hasCheckFailed || !world.run) return;
        expect([world.isStale, world.run.content]).toEqual([false, world.disk.content]);
        seen.endedFresh++;
      } finally {
        vi.clearAllTimers();
      }
    },
  );
  await fc.assert(property, { seed: 32, numRuns: Number(process.env.PROPERTY_RUNS ?? 500) });
  expect(Math.min(seen.stale, seen.endedFresh)).toBeGreaterThan(100);
});
