import { withNeeds } from '../config/needs.ts';
import type { WorkerSpec } from '../config/plan.ts';

/** Knows which workers need which others. It knows nothing of their states. */
export class Dependencies<Worker extends { spec: Pick<WorkerSpec, 'name' | 'needs' | 'keep'> }> {
  readonly #workers: () => Worker[];

  constructor(workers: () => Worker[]) {
    this.#workers = workers;
  }

  /** Returns these workers and all that they need. Each comes after the workers that it needs. */
  withNeeds(workers: Worker[]): Worker[] {
    const nodes = this.#workers().map((worker) => ({
      name: worker.spec.name,
      needs: worker.spec.needs,
      worker,
    }));
    const wanted = nodes.filter(({ worker }) => workers.includes(worker));
    return withNeeds(wanted, nodes).map(({ worker }) => worker);
  }

  inStartOrder(workers: Worker[]): Worker[] {
    return this.withNeeds(workers).filter((each) => workers.includes(each));
  }

  inStopOrder(workers: Worker[]): Worker[] {
    const reversed = this.inStartOrder(workers).reverse();
    return [
      ...reversed.filter((each) => !this.#stopsLast(each)),
      ...reversed.filter((each) => this.#stopsLast(each)),
    ];
  }

  /** Returns the workers that this one needs, directly or through others. */
  needsOf(worker: Worker): Worker[] {
    return worker.spec.needs ? this.withNeeds([worker]).filter((each) => each !== worker) : [];
  }

  /** Returns the workers that name this one directly in their `needs`. */
  dependentsOf({ spec: { name } }: Worker): Worker[] {
    return this.inStartOrder(
      this.#workers().filter(({ spec }) => name !== undefined && spec.needs?.includes(name)),
    );
  }

  /** Whether `worker` has to keep running until `other` is gone, when both are being stopped. */
  outlives(worker: Worker, other: Worker): boolean {
    return (
      this.needsOf(other).includes(worker) || (this.#stopsLast(worker) && !this.#stopsLast(other))
    );
  }

  /**
   * A kept worker may be the broker or the database that other workers need to finish their current
   * jobs. So it stops last, along with all the workers that it needs.
   */
  #stopsLast(worker: Worker): boolean {
    return (
      worker.spec.keep ||
      this.withNeeds(this.#workers().filter(({ spec }) => spec.keep)).includes(worker)
    );
  }
}
