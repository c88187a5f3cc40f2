import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { breakRhythm, until } from '../test/support/inbox.ts';
import { isAlive } from '../test/support/processes.ts';
import { Project } from '../test/support/project.ts';
import { PUPPET, Puppeteer } from '../test/support/puppeteer.ts';
import { Reworker } from '../test/support/reworker.ts';
import { randomFrom, Vitals } from './soak-checks.ts';

/** Restarts a puppet behind a shell under random saves, bursts, crashes, hangs, daemons and signals. */
export async function soakPuppets(seed: number, restarts: number): Promise<object> {
  const random = randomFrom(seed);
  const project = new Project({ 'app.py': 'v0' });
  const socket = join(project.scratch, 'puppets');
  const puppets = new Puppeteer(socket, () => reworker.transcript());
  const command = ['sh', '-c', '"$@"; exit $?', 'sh', process.execPath, PUPPET, 'worker'];
  const reworker = new Reworker(['-t', '300ms', '--', ...command], {
    cwd: project.dir,
    env: { PUPPET_SOCKET: socket },
  });
  const vitals = new Vitals(reworker);
  let version = 0;
  const save = (): void => project.save('app.py', `v${++version}`);
  const freshWorker = () =>
    until(
      `a worker on v${version}`,
      () =>
        puppets.starts.all.findLast(
          ({ argv, source, pid }) =>
            argv[0] === 'worker' && source === `v${version}` && isAlive(pid),
        ),
      () => reworker.transcript(),
    );

  try {
    await reworker.next('watching');
    let worker = await freshWorker();
    const mischief: Record<string, () => Promise<unknown>> = {
      save: async () => {},
      async burst() {
        for (let file = 0; file < 30; file++)
          project.write(`pkg/${file % 5}/m${file}.py`, `${version}`);
      },
      async 'quick saves'() {
        for (let times = 0; times < 4; times++) await sleep(random() * 120, save());
      },
      async crash() {
        worker.exit(1);
        if (random() < 0.5) await worker.gone();
      },
      killed: async () => process.kill(worker.pid, 'SIGKILL'),
      hang: () => worker.hold(),
      frozen: async () => process.kill(worker.pid, 'SIGSTOP'),
      async helpers() {
        await worker.run('puppet.daemon("helper"), puppet.child("helper")');
        if (random() < 0.5) await Promise.all([puppets.next('helper'), puppets.next('helper')]);
      },
      async signal() {
        reworker.child.kill(random() < 0.5 ? 'SIGUSR2' : 'SIGWINCH');
        await worker.signalled();
      },
    };
    const kinds = Object.keys(mischief);
    const done: Record<string, number> = {};
    for (let round = 1; reworker.seen('started').length <= restarts; round++) {
      await breakRhythm(round);
      const kind = kinds[Math.floor(random() * kinds.length)] ?? '';
      done[kind] = (done[kind] ?? 0) + 1;
      await mischief[kind]?.();
      const earlier = [...puppets.starts.all].slice(-10);
      save();
      worker = await freshWorker();
      for (const puppet of earlier) {
        assert.ok(!isAlive(puppet.pid), `pid ${puppet.pid} outlived its run after "${kind}"`);
        assert.ok(
          puppet.signals().filter((signal: string) => signal === 'SIGTERM').length <= 1,
          'a second stop signal',
        );
      }
      await vitals.sample();
    }
    return { ...(await vitals.finish(project.dir)), ...done };
  } finally {
    puppets.close();
    reworker.child.kill('SIGKILL');
    project.remove();
  }
}
