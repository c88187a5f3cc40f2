import { withNeeds } from '../config/needs.ts';
import type { WorkerSpec } from '../config/plan.ts';

/** Who needs whom, among workers. It knows nothing of their states. */
export class Dependencies<Worker extends { spec: Pick<WorkerSpec, 'name' | 'needs' | 'keep'> }> {
  readonly #workers: () => Worker[];

  constructor(workers: () => Worker[]) {
    this.#workers = workers;
  }

  /** These workers with all that they need, each after those that it needs. */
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
      ...reversed.filter((each) => !this.#isLate(each)),
      ...reversed.filter((each) => this.#isLate(each)),
    ];
  }

  /** Directly or not. */
  needsOf(worker: Worker): Worker[] {
    return worker.spec.needs ? this.withNeeds([worker]).filter((each) => each !== worker) : [];
  }

  /** Those that name it in their `needs`. */
  dependentsOf({ spec: { name } }: Worker): Worker[] {
    return this.inStartOrder(
      this.#workers().filter(({ spec }) => name !== undefined && spec.needs?.includes(name)),
    );
  }

  /** If both are stopped, whether `worker` has to outlive `other`. */
  outlives(worker: Worker, other: Worker): boolean {
    return this.needsOf(other).includes(worker) || (this.#isLate(worker) && !this.#isLate(other));
  }

  /** A kept worker may be the broker or the database that the jobs in hand still need. So it goes last, with all that it needs. */
  #isLate(worker: Worker): boolean {
    return (
      worker.spec.keep ||
      this.withNeeds(this.#workers().filter(({ spec }) => spec.keep)).includes(worker)
    );
  }
}
