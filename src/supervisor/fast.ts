import type { WorkerSpec } from '../config/plan.ts';
import type { Emit, EventBody, EventOf, SpareChoice } from '../events.ts';
import type { Platform } from '../process/platform.ts';
import { hasModuleHooks, isNodeWorker, nodeOf } from '../runtimes/node.ts';
import { chooseSpare, mayWantSpares, type Start } from '../spares/settings.ts';
import { withoutAssignments } from '../util/assignments.ts';
import { formatDuration } from '../util/text.ts';
import { programsOf, whyNoOverlap } from './command-advice.ts';

/** `--fast` is suggested once this many restarts have each been slower than they need be. */
const SUGGEST_AFTER_RESTARTS = 3;
const WORTH_SAVING_MS = 1000;
const FAILS_BESIDE_OLD = 'this code has failed beside the old run, and works alone';

type Offer = Extract<EventBody, { type: 'fast' }>;

interface Booted extends Pick<EventOf<'booted'>, 'sinceStartMs' | 'sinceSaveMs'> {
  /** The number of the last change that the run includes. */
  included: number;
  whyExclusive: string | undefined;
}

/** Decides what `--fast` gives one worker, and suggests the flag to a worker that would gain. */
export class Fast {
  /** Whether `--fast` lets the next run start while the newest one drains. */
  overlaps = false;
  /** Set once a run has shown that two cannot run at once. */
  isExclusive = false;
  readonly #platform: Platform;
  readonly #emit: Emit;
  #newest: { spec: WorkerSpec; start: Start } | undefined;
  #announced = '';
  /** The worker's Node, which is asked only once. */
  #node: { path: string; hasHooks: Promise<boolean> } | undefined;
  /** The last change that a run had included when it failed beside an old one. */
  #failedBesideOld: number | undefined;
  #slowRestarts = 0;

  constructor(platform: Platform, emit: Emit) {
    this.#platform = platform;
    this.#emit = emit;
  }

  /** Call this before each start. The result is empty without `--fast`. */
  async choose(spec: WorkerSpec, start: Start): Promise<SpareChoice> {
    this.#newest = { spec, start };
    const event = spec.fast && !spec.keep ? await this.#offer(spec, start) : undefined;
    this.overlaps = event?.overlap === true && !this.isExclusive;
    if (!event) return {};
    if (JSON.stringify(event) !== this.#announced) this.#emit(event);
    this.#announced = JSON.stringify(event);
    return event;
  }

  /** `included` is the number of the last change that the run includes. */
  onFailedBesideOld(included: number): void {
    this.#failedBesideOld = included;
  }

  onBooted({ sinceStartMs = 0, sinceSaveMs, included, whyExclusive }: Booted): void {
    if (!this.#newest) return;
    const { spec, start } = this.#newest;
    // The project may take a port or a lock, which no table can know.
    const why = whyExclusive ?? (included === this.#failedBesideOld && FAILS_BESIDE_OLD);
    if (why && this.overlaps && spec.overlap === undefined) {
      this.overlaps = false;
      this.isExclusive = true;
      const message = `--fast: ${why}, so runs will not overlap`;
      this.#emit({ type: 'notice', code: 'no-more-overlap', message });
    }
    const hasChosen = spec.fast !== undefined || spec.keep || mayWantSpares(spec);
    if (hasChosen || !sinceSaveMs || sinceSaveMs < WORTH_SAVING_MS) return;
    if (this.#slowRestarts < SUGGEST_AFTER_RESTARTS)
      void this.#suggest(spec, start, sinceStartMs, sinceSaveMs);
  }

  async #suggest(spec: WorkerSpec, start: Start, bootMs: number, totalMs: number): Promise<void> {
    const launch = withoutAssignments(start.launch);
    const { spare, overlap, advice } = await this.#offer(spec, { ...start, launch });
    const savedMs = (spare ? bootMs : 0) + (overlap && !spec.overlap ? totalMs - bootMs : 0);
    if (savedMs < WORTH_SAVING_MS || ++this.#slowRestarts !== SUGGEST_AFTER_RESTARTS) return;
    const message = `that restart took ${formatDuration(totalMs)}. With --fast, reworker does much of it before you save${advice ? `, and ${advice}` : ''}`;
    this.#emit({ type: 'notice', code: 'try-fast', message });
  }

  async #offer(spec: WorkerSpec, start: Start): Promise<Offer> {
    const choice = chooseSpare(spec, start, this.#platform);
    const isTooOld = choice.spare && isNodeWorker(start.launch) && !(await this.#hasHooks(start));
    const hasPort = start.hasDebugger || start.hasDebugPort || spec.readyPort;
    const why = hasPort ? 'two runs cannot share its port' : whyNoOverlap(spec, start.launch.env);
    const [advice] = programsOf(spec).flatMap(
      ({ program: { queue, args } }) => queue?.speedAdvice?.(args) ?? [],
    );
    return {
      type: 'fast',
      ...(isTooOld ? { whyNoSpare: 'a spare needs Node 22.15 or later' } : choice),
      overlap: spec.overlap ?? !why,
      whyNoOverlap: spec.overlap === undefined ? why : undefined,
      advice,
    };
  }

  #hasHooks({ launch }: Start): Promise<boolean> {
    const node = nodeOf(launch);
    if (this.#node?.path !== node)
      this.#node = { path: node, hasHooks: hasModuleHooks(node, launch) };
    return this.#node.hasHooks;
  }
}
