import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Dependencies } from '../../src/supervisor/dependencies.ts';

/** Each needs only workers with a lower number, so there is no cycle. They stand in the config in any order. */
const stacks = fc
  .array(
    fc.record({
      keep: fc.boolean(),
      needs: fc.array(fc.nat(6), { maxLength: 3 }),
      place: fc.nat(),
    }),
    {
      maxLength: 7,
    },
  )
  .map((all) =>
    all
      .map(({ keep, needs, place }, at) => ({
        place,
        spec: { name: String(at), keep, needs: needs.filter((need) => need < at).map(String) },
      }))
      .sort((a, b) => a.place - b.place),
  );

test('in any stack, needs start first and stop last, and no two workers wait for each other to stop', () => {
  fc.assert(
    fc.property(stacks, (workers) => {
      const dependencies = new Dependencies(() => workers);
      const [starts, stops] = [
        dependencies.inStartOrder(workers),
        dependencies.inStopOrder(workers),
      ];
      expect([starts.length, stops.length]).toEqual([workers.length, workers.length]);
      for (const [worker, other] of workers.flatMap((one) => workers.map((two) => [one, two]))) {
        const outlives = dependencies.outlives(worker, other);
        if (outlives) expect(stops.indexOf(worker)).toBeGreaterThan(stops.indexOf(other));
        if (!other.spec.needs.includes(worker.spec.name)) continue;
        expect([outlives, starts.indexOf(worker) < starts.indexOf(other)]).toEqual([true, true]);
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});
