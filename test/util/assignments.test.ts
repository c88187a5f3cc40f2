import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { withoutAssignments } from '../../src/util/assignments.ts';

const env = { PATH: process.env.PATH, OLD: 'a  b', A: 'before' };
const run = (launch) =>
  execFileSync('sh', ['-c', launch.command], { env: launch.env, encoding: 'utf8' });

test.for([
  ['A=1 printenv A', true],
  ['A= printenv A', true],
  ['A=1 B="x y" printenv A B', true],
  [`A='$OLD "'"'"z printenv A`, true],
  ['A=src:$OLD printenv A', true],
  [`A="\${OLD}x$UNSET" printenv A`, true],
  ['A=1 echo $A', false],
  ['A=1 B=$A printenv B', false],
  [`A=\${UNSET:-x} printenv A`, false],
  ['A=~ printenv A', false],
  ['A=$(echo x) printenv A', false],
  ['A=x\\ y printenv A', false],
  ['A=1 printenv A; printenv A', false],
  ['echo A=1', false],
])('%s means to the shell what it did, and is rewritten: %s', ([command, isRewritten]) => {
  const launch = { command, cwd: '.', env };
  const moved = withoutAssignments(launch);
  expect([run(moved), moved.command !== command]).toEqual([run(launch), isRewritten]);
});
