import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../test/support/inbox.ts';
import { isAlive, processesIn } from '../test/support/processes.ts';
import { Project } from '../test/support/project.ts';
import { Puppeteer } from '../test/support/puppeteer.ts';
import { serve, virtualenv } from '../test/support/python.ts';
import { Reworker } from '../test/support/reworker.ts';
import { randomFrom, Vitals } from './soak-checks.ts';

const MAIN = `import sys
sys.path.append("../outside")
import library, plugin, rules, rates
${serve('versions=[rules.V, plugin.V, rates.V, library.V]')}`;

/** Under --imports and --warm: random edits, library upgrades and crashes, after each of which the worker must be fresh. */
export async function soakProbe(seed: number, rounds: number): Promise<object> {
  const random = randomFrom(seed);
  const project = new Project({ 'main.py': MAIN, '../tmp/.keep': '' });
  const { python, site } = virtualenv(project, { 'plugin.py': 'from rules import V' });
  const paths = {
    rules: 'rules.py',
    lazy: 'lazy.py',
    rates: '../outside/rates.py',
    library: `${site}/library.py`,
  };
  const versions = { rules: 0, lazy: 0, rates: 0, library: 0 };
  let clock = 10_000;
  // All versions have one size, which is when stale bytecode passes for fresh.
  const save = (name: keyof typeof paths): void => {
    versions[name] = ++clock;
    project.save(paths[name], `V = ${clock}`);
  };
  for (const name of ['rules', 'lazy', 'rates', 'library'] as const) save(name);

  const socket = join(project.scratch, 'puppets');
  const puppets = new Puppeteer(socket, () => reworker.transcript());
  const reworker = new Reworker(
    ['--imports', '--warm', '--ready', '^up', '--', python, 'main.py'],
    {
      cwd: project.dir,
      env: { PUPPET_SOCKET: socket, TMPDIR: project.path('../tmp') },
    },
  );
  const vitals = new Vitals(reworker);
  const wait = <Value>(what: string, probe: () => Value) =>
    until(what, probe, () => reworker.transcript());
  const freshWorker = () => {
    const wanted = [versions.rules, versions.rules, versions.rates, versions.library].join();
    const isFresh = ({ pid, versions }: { pid: number; versions: number[] }) =>
      versions.join() === wanted && isAlive(pid);
    return wait(`a worker on ${wanted}`, () => puppets.starts.all.findLast(isFresh));
  };

  try {
    await reworker.next('watching');
    let worker = await freshWorker();
    const mischief: Record<string, () => Promise<unknown>> = {
      edit: async () => save('rules'),
      'edit outside': async () => save('rates'),
      async 'quick edits'() {
        for (let times = 0; times < 3; times++)
          await sleep(random() * 150, save(random() < 0.5 ? 'rules' : 'rates'));
      },
      async 'edit of a lazy module'() {
        const isLoaded = random() < 0.5 && (await worker.run('import lazy; result = True'));
        const from = reworker.events.all.length;
        save('lazy');
        const verdict = await wait('a verdict', () =>
          reworker.events.all.slice(from).find(({ changes }) => changes),
        );
        if (verdict.type === 'restarting')
          await wait('the old worker to end', () => !isAlive(worker.pid));
        else assert.ok(!isLoaded, 'a loaded module was passed over');
        worker = await freshWorker();
        assert.equal(await worker.run('import lazy; result = lazy.V'), versions.lazy);
      },
      async upgrade() {
        save('library');
        // As an installer does.
        project.write(`${site}/library-${clock}.dist-info/INSTALLER`, '');
        execFileSync(python, ['-m', 'compileall', '-qf', project.path(paths.library)]);
        save('rules');
      },
      async crash() {
        process.kill(worker.pid, 'SIGKILL');
        await sleep(random() * 400);
        save('rules');
      },
      async 'syntax error'() {
        const name = random() < 0.5 ? 'rules' : 'rates';
        project.save(paths[name], 'broken(');
        await sleep(random() * 700);
        save(name);
      },
      async 'death of the spare'() {
        const spare = reworker.seen('warm').at(-1)?.pid;
        if (spare !== worker.pid && isAlive(spare)) process.kill(spare, 'SIGKILL');
        save('rules');
      },
    };
    const kinds = Object.keys(mischief);
    const done: Record<string, number> = {};
    for (let round = 0; round < rounds; round++) {
      // Before, while and after the spare gets warm.
      await sleep(random() * 900);
      const kind = kinds[Math.floor(random() * kinds.length)] ?? '';
      done[kind] = (done[kind] ?? 0) + 1;
      await mischief[kind]?.();
      // A save that comes late in a start causes one more.
      await sleep(500, await freshWorker());
      worker = await freshWorker();
      await wait('one worker and at most one spare', () => processesIn(project.dir).length <= 3);
      await vitals.sample();
    }
    const result = await vitals.finish(project.dir);
    assert.deepEqual(
      readdirSync(project.path('../tmp')),
      ['.keep'],
      'files of the probe were left',
    );
    return {
      ...result,
      warmStarts: reworker.seen('started').filter(({ warm }) => warm).length,
      ...done,
    };
  } finally {
    puppets.close();
    reworker.child.kill('SIGKILL');
    project.remove();
  }
}
