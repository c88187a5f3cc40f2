import { libraryName, packageOf } from '../../probe/protocol.ts';
import type { Boot } from './setup.ts';

/** A warm run gets this much longer than the one before to import a library, but no more than the most. */
const PATIENCE_MS = { more: 1000, most: 5000 };

/**
 * A spare has loaded Node's libraries as the run before had. This tells whether a save has since dropped such an import, or
 * moved it. Python shows nothing of an import whose module is loaded already.
 */
export class ImportOrder {
  /** The libraries of a boot, each with the age by which a run has to have imported it. */
  #dueAtMs = new Map<string, number>();
  #order: string[] = [];
  /** What the last warm run has evaluated at another place than the run before. */
  #moved: { boot: Boot; libraries: string[] } | undefined;

  /** Call this when a run has booted, or has ended before that. */
  learn(boot: Boot, isWarm: boolean, hasBooted: boolean): void {
    const order = evaluationOrder(boot.links);
    this.#moved = isWarm ? { boot, libraries: movedBetween(this.#order, order) } : undefined;
    if (!hasBooted) return;
    this.#order = order;
    if (!isWarm) this.#dueAtMs = new Map();
    const dueAtMs = Math.min(boot.ageMs + PATIENCE_MS.more, PATIENCE_MS.most);
    for (const url of boot.libraries.keys()) if (packageOf(url)) this.#dueAtMs.set(url, dueAtMs);
  }

  /** `held` gives the number of changes to the environment that the spare has made before a library, if it holds that. */
  faultIn(
    boot: Boot,
    hasBooted: boolean,
    held: (url: string) => number | undefined,
  ): string | undefined {
    const required = [...boot.libraries].filter(([url]) => packageOf(url) && !boot.linked.has(url));
    const moved = [
      ...required.filter(([url, { length }]) => length !== held(url)).map(([url]) => url),
      // Among ES modules it cannot be seen which one sets a variable.
      ...(boot.changes.length > 0 && this.#moved?.boot === boot ? this.#moved.libraries : []),
    ].find((url) => held(url) !== undefined);
    if (moved)
      return `the import of ${libraryName(moved)} has moved, and it may see other variables now`;
    for (const [url, dueAtMs] of hasBooted ? this.#dueAtMs : []) {
      const isDropped = boot.ageMs > dueAtMs && !boot.libraries.has(url) && held(url) !== undefined;
      if (isDropped) return `the worker no longer imports ${libraryName(url)}`;
    }
    return undefined;
  }
}

/** ES modules are evaluated depth first, each after all that it imports. */
function evaluationOrder(links: ReadonlyMap<string, string[]>): string[] {
  const [entered, order] = [new Set<string>(), [] as string[]];
  const visit = (url: string): void => {
    if (entered.has(url)) return;
    entered.add(url);
    for (const each of links.get(url) ?? []) visit(each);
    order.push(url);
  };
  for (const url of links.keys()) visit(url);
  return order;
}

/** The modules that have changed places with another. One that is new or gone moves nothing. */
function movedBetween(before: string[], after: string[]): string[] {
  const places = new Map(before.map((url, at) => [url, at]));
  const known = after.filter((url) => places.has(url));
  const placeOf = (url: string): number => places.get(url) ?? 0;
  const hasMoved = (url: string, at: number): boolean =>
    known.some((other, otherAt) => otherAt < at !== placeOf(other) < placeOf(url));
  return known.filter((url, at) => packageOf(url) && hasMoved(url, at));
}
