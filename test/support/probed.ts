// Workers that have a probe.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { needsBed } from './bed/install.ts';
import { until } from './inbox.ts';
import { ROOT } from './project.ts';
import { serve, virtualenv, withBedLibraries } from './python.ts';
import { Rig } from './rig.ts';

export const TSX = `${ROOT}node_modules/.bin/tsx`;
/** For a project whose Python is not a virtualenv of the test's own. */
export const PUPPET_FILE = { 'puppet.py': readFileSync(join(ROOT, 'test/support/puppet.py')) };

/** Waits for a positive answer, so that an `explain` that fails cannot pass for a boot. */
export const booted = (rig) =>
  until('the end of the boot', () => {
    const { status, stdout } = rig.cli(['status', '--json']);
    return status === 0 && JSON.parse(stdout).workers.every((worker) => worker.booted);
  });

/** Starts reworker, and gives the two things that can come of a save. */
export async function underImports(rig, command, flags = [], options = {}) {
  const { reworker, first } = await rig.launch(['--imports', ...flags], { command, ...options });
  const session = {
    reworker,
    worker: first,
    /** Resolves to the event, when the next run has booted. */
    async restarts(path, text = `${rig.read(path)}\n`) {
      rig.save(path, text);
      const event = await reworker.next('restarting');
      expect(event.changes).toMatchObject([{ path }]);
      session.worker = await rig.puppets.next();
      await booted(rig);
      return event;
    },
    async passes(path, text = `${rig.read(path)}\n`) {
      const restarts = reworker.seen('restarting').length;
      rig.save(path, text);
      await reworker.next('not-restarting', ({ changes }) =>
        changes.some((change) => change.path === path),
      );
      expect(reworker.seen('restarting')).toHaveLength(restarts);
    },
  };
  await booted(rig);
  return session;
}

/** A worker for `underWarm`. `held` is what was imported before the script's first line. */
export const script = (imports, facts = '') =>
  `import sys\nheld = list(sys.modules)\nimport ${imports}, rules${serve(`held=held, version=rules.V, ${facts}`)}`;

/** `save` resolves to the first run with the new code. */
export async function underWarm(
  libraries,
  files,
  { flags = ['--ready', '^up'], env = {}, python = '' } = {},
) {
  const rig = new Rig({ 'rules.py': 'V = 0', ...files, ...(python && PUPPET_FILE) });
  const venv = python ? { python } : virtualenv(rig, libraries);
  const { reworker, first } = await rig.launch(['--warm', ...flags], {
    command: [venv.python, 'main.py'],
    env,
  });
  let version = 0;
  const withStart = async (worker) => {
    const { warm, whyCold } = await reworker.next('started', ({ pid }) => pid === worker.pid);
    return Object.assign(worker, { warm, whyCold });
  };
  const save = async () => {
    rig.save('rules.py', `V = ${++version}`);
    return withStart(await rig.puppets.starts.take('new code', (each) => each.version === version));
  };
  return { rig, reworker, first, save, ...venv };
}

export const MANAGE = `import sys
from django.conf import settings
from django.core.management import execute_from_command_line
settings.configure(INSTALLED_APPS=["app"])
if __name__ == "__main__":
    execute_from_command_line(sys.argv)`;
export const COMMAND = `import puppet, tasks
from django.core.management.base import BaseCommand
class Command(BaseCommand):
    def handle(self, **_):
        print("up", flush=True)
        puppet.serve(version=tasks.job())`;
export const tasks = (version) => `def job():\n    return ${version}\n`;

/** A Django command with a gate. `boot` is the code of the app's package. `save` resolves to the first run with the new code, and its `started` event. */
export async function djangoProject(
  context,
  boot = '',
  {
    mode = '--preboot',
    name = 'manage.py',
    ready = ['--ready', '^up'],
    flags = [],
    files = {},
    base = undefined,
    duringBoot = async (_rig, _reworker) => {},
    ...options
  } = {},
) {
  needsBed(context);
  const own = {
    'app/__init__.py': boot,
    'app/management/commands/work.py': COMMAND,
    'tasks.py': tasks(0),
  };
  const rig = new Rig({ [name]: MANAGE, ...PUPPET_FILE, ...own, ...files });
  const command = [withBedLibraries(rig, base), name, 'work'];
  const reworker = rig.start([mode, ...ready, ...flags, '--', ...command], options);
  await duringBoot(rig, reworker);
  const [first] = await Promise.all([rig.puppets.next(), reworker.next('watching')]);
  let version = 0;
  const withStart = async (worker) =>
    Object.assign(
      worker,
      { prebooted: false },
      await reworker.next('started', ({ pid }) => pid === worker.pid),
    );
  const save = async (text = tasks(version + 1), path = 'tasks.py') => {
    version++;
    rig.save(path, text);
    return withStart(await rig.puppets.starts.take('new code', (each) => each.version === version));
  };
  const next = async () =>
    withStart(await rig.puppets.starts.take('a new run', (each) => each.pid !== first.pid));
  return {
    rig,
    reworker,
    first,
    save,
    next,
    spare: () => reworker.next('warm', ({ preboot }) => preboot),
  };
}
