import { expect, test } from 'vitest';
import { soakBuilds } from '../../bench/soak-builds.ts';
import { soakCelery } from '../../bench/soak-celery.ts';
import { soakFast } from '../../bench/soak-fast.ts';
import { soakKills } from '../../bench/soak-kills.ts';
import { soakProbe } from '../../bench/soak-probe.ts';
import { soakPuppets } from '../../bench/soak-puppets.ts';
import { SUBJECTS, soakWait } from '../../bench/soak-wait.ts';
import { needsQueues } from '../support/queue.ts';

test('a short soak with puppets', { timeout: 300_000 }, async () => {
  expect((await soakPuppets(1, 40)).starts).toBeGreaterThan(40);
});

test('a short soak with Celery', { timeout: 300_000 }, async (context) => {
  needsQueues(context);
  expect((await soakCelery(1, 4)).starts).toBe(5);
});

test('a short soak with real tsc builds', { timeout: 300_000 }, async () => {
  expect((await soakBuilds(1, 3, 0)).starts).toBeGreaterThan(3);
});

test('a short soak with --imports and --warm', { timeout: 300_000 }, async () => {
  expect((await soakProbe(1, 16)).starts).toBeGreaterThan(10);
});

test.for([[['--overlap']], [['--poll']]])(
  'a short soak of status --wait with %j',
  { timeout: 300_000 },
  async ([flags], context) => {
    needsQueues(context);
    expect((await soakWait(1, 4, SUBJECTS.BullMQ, flags)).starts).toBeGreaterThan(5);
  },
);

test('a short soak in which reworker is killed, with spares', { timeout: 300_000 }, async () => {
  expect((await soakKills(1, 3, ['--warm'], 5)).runs).toBeGreaterThan(15);
});

test('a short soak of random edits under --fast', { timeout: 300_000 }, async (context) => {
  needsQueues(context);
  expect((await soakFast(1, 8)).starts).toBeGreaterThan(3);
});
