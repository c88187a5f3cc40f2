import type { ChangeFeed } from '../changes/feed.ts';
import { type Links, linksOf, NOTHING_SEEN, type SeenVariables } from '../changes/links.ts';
import { configRules, pollOptions, workerRules } from '../changes/worker-rules.ts';
import type { Plan, WorkerSpec } from '../config/plan.ts';
import type { EventBody } from '../events.ts';
import type { Run } from '../process/run.ts';
import type { Change } from '../watch/files.ts';
import type { Rules } from '../watch/rules/rules.ts';
import { emptyRoots, tally } from '../watch/summary.ts';
import type { Subscription, Watcher } from '../watch/watcher.ts';

/**
 * Linked packages are looked for again at these times after a start. A run may create its links as
 * it boots, as `uv run` does in a fresh checkout, or its environment may show only then where they
 * are.
 */
const LINK_RECHECK_DELAYS_MS = [2000, 10_000, 60_000];

/** This is the part of a worker that a subscription needs. */
interface Worker {
  spec: WorkerSpec;
  changes: ChangeFeed;
  current: Run | undefined;
}

export interface SubscriptionHooks {
  plan(): Plan;
  workers(): Worker[];
  send(event: EventBody, worker?: string): void;
  onConfigEdit(change: Change): void;
}

interface Subscriber {
  worker: Worker;
  links: Links;
  rules: Rules;
}

/**
 * Keeps the watcher supplied with each worker's rules, which follow the current plan and linked
 * packages. It also passes the watcher's changes on to the workers.
 */
export class Subscriptions {
  readonly #watcher: Watcher;
  readonly #hooks: SubscriptionHooks;
  /**
   * Changes to the file that contains the config, such as package.json, wait here until the config
   * has proved valid.
   */
  readonly #configChanges = new WeakMap<Worker, Change[]>();
  /**
   * These are the values of VIRTUAL_ENV and PYTHONPATH that have been seen in each worker's
   * processes. They are kept from run to run, since a new run may not have set them yet.
   */
  readonly #seenVariables = new WeakMap<WorkerSpec, SeenVariables>();
  #timers: NodeJS.Timeout[] = [];
  #immediate: NodeJS.Immediate | undefined;
  #isClosed = false;
  #subscribed: Promise<void> | undefined;
  #current: { plan: Plan; links: string } | undefined;

  constructor(watcher: Watcher, hooks: SubscriptionHooks) {
    this.#watcher = watcher;
    this.#hooks = hooks;
  }

  /**
   * The watcher calls this for each change that the worker's rules count. The change goes on to the
   * worker's `ChangeFeed`.
   */
  #pass(change: Change, worker: Worker): void {
    if (change.path !== this.#hooks.plan().source?.path) worker.changes.add(change);
    else this.#configChanges.set(worker, [...(this.#configChanges.get(worker) ?? []), change]);
  }

  releaseConfigChanges(worker: Worker): void {
    for (const change of this.#configChanges.get(worker) ?? []) worker.changes.add(change);
    this.#configChanges.delete(worker);
  }

  /**
   * Schedules the searches for linked packages. Even the first is deferred, so that it does not
   * delay a start.
   */
  updateSoon(): void {
    this.#cancel();
    if (this.#isClosed) return;
    this.#immediate = setImmediate(() => this.update());
    this.#timers = LINK_RECHECK_DELAYS_MS.map((ms) => setTimeout(() => this.#recheckLinks(), ms));
  }

  close(): void {
    this.#isClosed = true;
    this.#cancel();
  }

  /**
   * Finds the linked packages, and gives the watcher new rules if they or the plan have changed.
   */
  update(): void {
    const [plan, workers] = [this.#hooks.plan(), this.#hooks.workers()];
    const found = workers.map((worker) => ({
      worker,
      links: linksOf(worker.spec, plan.cwd, this.#seenVariables.get(worker.spec)),
    }));
    const current = { plan, links: JSON.stringify(found.map(({ links }) => links)) };
    if (plan === this.#current?.plan && current.links === this.#current.links) return;
    const subscribers = found.map((each) => ({
      ...each,
      rules: workerRules(each.worker.spec, plan, each.links),
    }));
    if (current.links !== this.#current?.links) this.#announceLinks(subscribers);
    this.#current = current;
    for (const { worker, rules } of subscribers) worker.changes.setRules(rules);

    const { onConfigEdit } = this.#hooks;
    const subscriptions: Subscription[] = [
      ...subscribers.map(({ worker, rules }) => ({
        rules,
        onChange: (change: Change) => this.#pass(change, worker),
      })),
      ...(plan.source ? [{ rules: configRules(plan.source.path), onChange: onConfigEdit }] : []),
    ];
    this.#subscribed = this.#watcher.subscribe(subscriptions, pollOptions(plan)).then(() => {
      if (current === this.#current) this.#announceWatching(subscribers);
    });
  }

  /** Resolves when every save made so far has been passed on, however the files are watched. */
  async compareAll(): Promise<void> {
    this.update();
    await this.#subscribed;
    await this.#watcher.compareAll();
    for (const { changes } of this.#hooks.workers()) changes.lookNow();
  }

  #recheckLinks(): void {
    for (const { spec, current, changes } of this.#hooks.workers()) {
      const before = this.#seenVariables.get(spec) ?? NOTHING_SEEN;
      const processes = current?.inspect() ?? [];
      const values = (name: keyof SeenVariables): string[] => [
        ...new Set([...before[name], ...processes.flatMap((each) => each.variable(name) || [])]),
      ];
      this.#seenVariables.set(spec, {
        VIRTUAL_ENV: values('VIRTUAL_ENV'),
        PYTHONPATH: values('PYTHONPATH'),
      });
      changes.installs.findSites(values('VIRTUAL_ENV'));
    }
    this.update();
  }

  #cancel(): void {
    clearImmediate(this.#immediate);
    for (const timer of this.#timers) clearTimeout(timer);
  }

  /** Reports the linked packages. If all workers have the same ones, they share one line. */
  #announceLinks(subscribers: Subscriber[]): void {
    const restarting = subscribers.filter(({ worker }) => !worker.spec.keep);
    const isSame = new Set(restarting.map(({ links }) => JSON.stringify(links.report))).size === 1;
    for (const { worker, links } of isSame ? restarting.slice(0, 1) : restarting) {
      if (links.report.length === 0) continue;
      this.#hooks.send(
        { type: 'linked', packages: links.report },
        isSame ? undefined : worker.spec.name,
      );
    }
  }

  #announceWatching(subscribers: Subscriber[]): void {
    const { snapshot, sources } = this.#watcher;
    const total = tally(
      snapshot.top,
      subscribers.map(({ rules }) => rules),
    );
    for (const { worker, rules } of subscribers.filter(({ worker }) => !worker.spec.keep)) {
      for (const message of emptyRoots(
        rules,
        subscribers.length > 1 ? tally(snapshot.top, [rules]) : total,
      )) {
        this.#hooks.send({ type: 'warning', code: 'nothing-watched', message }, worker.spec.name);
      }
    }
    this.#hooks.send({ type: 'watching', files: total.files, folders: total.folders, sources });
  }
}
