import { readlinkSync } from 'node:fs';
import { allPids, statFields } from '../../src/process/linux/proc.ts';
import { isInside, readOrNothing } from '../../src/util/paths.ts';

export const stateOf = (pid) => statFields(pid)?.[0];

export const isAlive = (pid) => ![undefined, 'Z', 'X'].includes(stateOf(pid));

export const childrenOf = (parent) =>
  allPids().filter((pid) => Number(statFields(pid)?.[1]) === parent);

export const descendantsOf = (parent) =>
  childrenOf(parent).flatMap((pid) => [pid, ...descendantsOf(pid)]);

/** The child whose command line matches. */
export const childLike = (parent, pattern) =>
  childrenOf(parent).find((pid) => pattern.test(readOrNothing(`/proc/${pid}/cmdline`) ?? ''));

/** The living processes that work in a folder. For looking only: tests signal by pids they were told. */
export function processesIn(folder) {
  return allPids().filter((pid) => {
    try {
      return isInside(folder, readlinkSync(`/proc/${pid}/cwd`));
    } catch {
      return false;
    }
  });
}
