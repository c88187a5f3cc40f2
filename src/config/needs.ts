// Sorts and checks the dependency graph that the workers' `needs` keys form.
import { didYouMean } from '../util/text.ts';

interface WorkerWithNeeds {
  name?: string;
  needs?: string[];
}

/**
 * Returns the wanted workers and every worker that they need, directly or not. Each worker comes
 * after those that it needs.
 */
export function withNeeds<Worker extends WorkerWithNeeds>(
  wanted: Worker[],
  all: Worker[],
): Worker[] {
  const sorted = new Set<Worker>();
  const visit = (worker: Worker): void => {
    if (sorted.has(worker)) return;
    for (const other of all)
      if (other.name !== undefined && worker.needs?.includes(other.name)) visit(other);
    sorted.add(worker);
  };
  wanted.forEach(visit);
  return [...sorted];
}

/** Finds the first worker whose `needs` names an unknown worker or closes a cycle. */
export function faultInNeeds(
  workers: Record<string, WorkerWithNeeds>,
): { name: string; message: string } | undefined {
  const names = Object.keys(workers);
  const checked = new Set<string>();
  const visit = (name: string, path: string[]): ReturnType<typeof faultInNeeds> => {
    for (const need of checked.has(name) ? [] : (workers[name]?.needs ?? [])) {
      if (!names.includes(need)) {
        const hint = didYouMean(need, names) || ` The workers are ${names.join(', ')}.`;
        return { name, message: `there is no worker "${need}".${hint}` };
      }
      if (path.includes(need)) {
        const cycle = [...path.slice(path.indexOf(need)), need].join(' needs ');
        return { name, message: `${cycle}, so none of them could start. Take one of these out.` };
      }
      const fault = visit(need, [...path, need]);
      if (fault) return fault;
    }
    checked.add(name);
    return undefined;
  };
  return names.map((name) => visit(name, [name])).find(Boolean);
}
