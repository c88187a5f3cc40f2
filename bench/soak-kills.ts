import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { allPids } from '../src/process/linux/proc.ts';
import { namesIn, readOrNothing } from '../src/util/paths.ts';
import { until } from '../test/support/inbox.ts';
import { descendantsOf, isAlive, processesIn } from '../test/support/processes.ts';
import { Project } from '../test/support/project.ts';
import { virtualenv } from '../test/support/python.ts';
import { randomFrom } from './soak-checks.ts';
import { manyWorkers, startStack } from './stacks.ts';

export const KILL_MODES = [[], ['--warm'], ['-I'], ['--warm', '-I']];

/** It notes its start and each stop signal in a file of its own, and takes a moment to end. */
const MAIN = `import os, signal, time
import library, rules
notes = os.open(f"../notes/{rules.V}-{os.getpid()}", os.O_WRONLY | os.O_CREAT)
def on_signal(*_):
    os.write(notes, b"s")
    time.sleep(0.1)
    os._exit(0)
signal.signal(signal.SIGTERM, on_signal)
print("up", flush=True)
time.sleep(9999)
`;

/** Kills reworker at a random moment of a reload of all its workers. None of their processes, and none of its own, may stay. */
export async function soakKills(
  seed: number,
  kills: number,
  flags: string[],
  count = 50,
): Promise<object> {
  const random = randomFrom(seed);
  const project = new Project({ 'main.py': MAIN, '../notes/.keep': '', '../tmp/.keep': '' });
  const { python } = virtualenv(project, { 'library.py': '' });
  project.write(
    'reworker.json',
    manyWorkers(count, { command: [python, '-B', 'main.py'], ready: '^up' }),
  );
  const started = (version: number): number =>
    namesIn(project.path('../notes')).filter((name) => name.startsWith(`${version}-`)).length;
  const wait = (what: string, probe: () => unknown) =>
    until(what, probe, () => `in ${project.dir}`);
  const perWorker = flags.includes('--warm') ? 2 : 1;
  let [version, reloadMs, slowestMs] = [0, 0, 0];
  const save = (): void => project.save('rules.py', `V = ${++version}`);
  const newRunsAtKill: number[] = [];

  for (let round = 0; round < kills; round++) {
    save();
    const { pid, ended } = await startStack(project, {
      flags,
      env: { TMPDIR: project.path('../tmp') },
    });
    const whenAllUp = () =>
      wait(
        'all workers and spares',
        () => started(version) >= count && processesIn(project.dir).length > count * perWorker,
      );
    await whenAllUp();
    if (round === 0) {
      const savedAt = Date.now();
      save();
      await wait('a reload', () => started(version) >= count);
      await whenAllUp();
      reloadMs = Date.now() - savedAt;
    }
    const family = new Set<number>(descendantsOf(pid));
    save();
    await sleep(random() * reloadMs);
    process.kill(pid, 'SIGKILL');
    const killedAt = Date.now();
    newRunsAtKill.push(started(version));
    // A holder works in the root folder, so one that was born after the last look is found by its command line.
    const holders = () => allPids().filter(isOrphanedHolder);
    await wait(
      'every process to end',
      () => ![...family].some(isAlive) && processesIn(project.dir).length + holders().length === 0,
    );
    await ended;
    slowestMs = Math.max(slowestMs, Date.now() - killedAt);
  }
  const notes = namesIn(project.path('../notes')).map((name) => project.read(`../notes/${name}`));
  const leftFolders = namesIn(project.path('../tmp')).filter((name) =>
    name.startsWith('reworker-probe'),
  ).length;
  assert.ok(notes.length > kills * count);
  project.remove();
  const inMidStart = newRunsAtKill.filter((each) => each > 0 && each < count).length;
  return {
    kills,
    reloadMs,
    inMidStart,
    slowestMs,
    runs: notes.length,
    signalledTwice: notes.filter((each) => each.length > 1).length,
    leftFolders,
  };
}

function isOrphanedHolder(pid: number): boolean {
  return (
    readOrNothing(`/proc/${pid}/cmdline`)?.includes('holder-main') === true &&
    /^PPid:\s+1$/m.test(readOrNothing(`/proc/${pid}/status`) ?? '')
  );
}
