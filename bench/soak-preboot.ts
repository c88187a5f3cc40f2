import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual, promisify } from 'node:util';
import { until } from '../test/support/inbox.ts';
import { cleanEnv, Project } from '../test/support/project.ts';
import { Reworker } from '../test/support/reworker.ts';
import { statusWait } from './session.ts';
import { randomFrom } from './soak-checks.ts';
import { EditedProject } from './soak-edits.ts';

const run = promisify(execFile);

/** fixtures/edits with its model on disk. `cold` gives the state that a cold start has now. */
export function editedProject(random: () => number, python: string) {
  const model = new EditedProject(random);
  let saved = model.files;
  const project = new Project({
    ...Object.fromEntries(saved),
    'app/parts/__init__.py': '',
  }).copyFixture('edits');
  /** Returns whether a file has changed. The file `broken` is saved with a syntax error. */
  const save = (broken?: string): boolean => {
    const [files, before] = [model.files, saved];
    if (broken) files.set(broken, `${files.get(broken)}def broken(:\n`);
    for (const path of saved.keys()) if (!files.has(path)) rmSync(project.path(path));
    for (const [path, text] of files) if (saved.get(path) !== text) project.save(path, text);
    saved = files;
    return !isDeepStrictEqual(files, before);
  };
  // The judge shares no bytecode with the worker, and keeps none of the project's.
  const cold = async (): Promise<Record<string, unknown>> => {
    const cache = join(project.scratch, 'bytecode');
    rmSync(join(cache, project.dir), { recursive: true, force: true });
    const env = cleanEnv({ ONCE: '1', PYTHONPYCACHEPREFIX: cache });
    const { stdout } = await run(python, ['manage.py', 'report'], { cwd: project.dir, env });
    return JSON.parse(stdout.replace(/^state \d+/, ''));
  };
  return { model, project, save, cold };
}

/** Under --preboot: random edits, after each of which the worker has to be as a cold start of the same files is. */
export async function soakPreboot(
  seed: number,
  rounds: number,
  python: string,
): Promise<Record<string, number>> {
  const random = randomFrom(seed);
  const { model, project, save, cold } = editedProject(random, python);
  const reworker = new Reworker(
    ['--preboot', '--ready', '^state', '--', python, 'manage.py', 'report'],
    {
      cwd: project.dir,
    },
  );
  const wait = <Value>(what: string, probe: () => Value) =>
    until(what, probe, () => reworker.transcript().slice(-3000));

  const counts = { edits: 0, prebooted: 0, whileBooting: 0 };
  let lingering: string | undefined;
  try {
    await reworker.next('ready');
    for (let round = 0; round < rounds; round++) {
      const { pid: before, time } = reworker.seen('started').at(-1);
      if (lingering) await sleep(random() * 300);
      else await wait('a spare', () => reworker.seen('warm').at(-1)?.time > time);
      const kinds = Array.from({ length: random() < 0.2 ? 3 : 1 }, () => model.edit());
      if (save()) await wait('a start', () => reworker.seen('started').at(-1).time > time);
      if (lingering) rmSync(project.path(lingering));
      await statusWait(project.dir, '60s');
      lingering = random() < 0.25 ? `../linger-${'abc'[Math.floor(random() * 3)]}` : undefined;
      if (lingering) project.write(lingering, '');
      const { pid, prebooted } = reworker.seen('started').at(-1);
      const line = new RegExp(`^state ${pid} (.*)\n`, 'm');
      const state = JSON.parse((await wait('its state', () => line.exec(reworker.stdout)))[1]);
      assert.deepEqual(
        state,
        await cold(),
        `round ${round}, ${kinds}: ${prebooted ? 'prebooted' : 'cold'}`,
      );
      // So that the next search is short.
      reworker.stdout = reworker.stdout.slice(reworker.stdout.lastIndexOf(`state ${pid} `));
      counts.edits += kinds.length;
      if (!prebooted || pid === before) continue;
      counts.prebooted++;
      if (!reworker.seen('warm').some((event: { pid: number }) => event.pid === pid))
        counts.whileBooting++;
    }
    assert.deepEqual(
      reworker.seen('warning').filter(({ code }: { code: string }) => code !== 'restart-loop'),
      [],
    );
    return counts;
  } finally {
    await reworker.stop();
    project.remove();
  }
}
