// Projects in which a real launcher starts the worker of fixtures/busy.
import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { promisify } from 'node:util';
import { readOrNothing } from '../../src/util/paths.ts';
import { needsBed } from './bed/install.ts';
import { launcherModules } from './bed/launchers.ts';
import { manager } from './bed/managers.ts';
import { bin } from './bed/python.ts';
import { nothingHappens, until } from './inbox.ts';
import { isAlive } from './processes.ts';
import { cleanEnv } from './project.ts';
import { Rig } from './rig.ts';

/** Programs that an install without scripts does not link. */
const PROGRAMS = {
  bun: `${launcherModules}/@oven/bun-linux-x64/bin/bun`,
  deno: `${launcherModules}/@deno/linux-x64-glibc/deno`,
  mise: `${launcherModules}/@jdxcode/mise-linux-x64/bin/mise`,
  pnpm: manager('@pnpm/exe.linux-x64/pnpm'),
  pnpm10: `${launcherModules}/pnpm/bin/pnpm.cjs`,
  yarn: manager('yarn/bin/yarn.js'),
  berry: manager('@yarnpkg/cli-dist/bin/yarn.js'),
  poe: bin('poe'),
  uv: bin('uv'),
};

/** No telemetry, no look for updates. */
const QUIET = {
  DO_NOT_TRACK: '1',
  TURBO_TELEMETRY_DISABLED: '1',
  TURBO_NO_UPDATE_NOTIFIER: '1',
  NX_NO_CLOUD: 'true',
  DENO_NO_UPDATE_CHECK: '1',
  MISE_OFFLINE: '1',
  MISE_DISABLE_UPDATE_WARNING: '1',
  DOTENVX_NO_OPS: 'true',
  DOTENVX_NO_ARMOR: 'true',
  YARN_ENABLE_TELEMETRY: '0',
  YARN_ENABLE_IMMUTABLE_INSTALLS: 'false',
  GOTOOLCHAIN: 'local',
  GOFLAGS: '-buildvcs=false',
};

const FILES = {
  'app.py': 'v0',
  '.env': 'A=1\n',
  '.gitignore': 'node_modules\ndist\n.nx\n.turbo\n',
  'worker.ts': "import './worker.cjs';\n",
  'src/main.ts': "declare const require: (path: string) => void;\nrequire('../worker.cjs');\n",
  'tsconfig.json': {
    compilerOptions: { module: 'commonjs', outDir: 'dist', types: [], lib: ['es5'] },
    include: ['src'],
  },
  'nest-cli.json': {},
  'nx.json': { analytics: false },
  'turbo.json': {
    tasks: { start: { cache: false, persistent: true }, other: { cache: false, persistent: true } },
  },
  'deno.json': { tasks: { work: 'node worker.cjs' } },
  'mise.toml': '[tasks.work]\nrun = "node worker.cjs"\n',
  'pyproject.toml':
    '[tool.poe]\nexecutor = "simple"\n[tool.poe.tasks]\nwork = "node worker.cjs"\nline.shell = "node worker.cjs"\n',
};

/** `env` finds the package managers and runtimes of the test bed, and the project's own programs. */
export function withLaunchers(context, rig) {
  needsBed(context);
  mkdirSync(rig.path('../tools'));
  for (const [name, path] of Object.entries(PROGRAMS))
    symlinkSync(path, rig.path(`../tools/${name}`));
  const PATH = [rig.path('node_modules/.bin'), rig.path('../tools'), process.env.PATH].join(':');
  const env = { ...QUIET, PATH, MISE_TRUSTED_CONFIG_PATHS: rig.dir };
  const sh = (line) =>
    promisify(execFile)('sh', ['-ec', line], { cwd: rig.dir, env: cleanEnv(env) });
  return { env, sh };
}

/** With `install`, that line makes the project's tree. Otherwise the tree is the test bed's. */
export async function busyProject(context, { install, scripts, manifest } = {}) {
  const rig = new Rig(FILES).copyFixture('busy');
  const { env, sh } = withLaunchers(context, rig);
  const own = install
    ? { dependencies: { tsx: '4.23.16' } }
    : { packageManager: 'npm@11.0.0', nx: {} };
  rig.write('package.json', {
    name: 'busy',
    scripts: { start: 'node worker.cjs', ...scripts },
    ...own,
    ...manifest,
  });
  if (install) await sh(install);
  else {
    rig.write('package-lock.json', { lockfileVersion: 3, packages: { '': { name: 'busy' } } });
    symlinkSync(launcherModules, rig.path('node_modules'));
  }
  return { rig, env, sh, jobs: new Jobs(rig) };
}

/** The test's end of the ledger. */
class Jobs {
  transcript = () => '';
  #rig;
  #taken = 0;

  constructor(rig) {
    this.#rig = rig;
  }

  #lines() {
    return (readOrNothing(this.#rig.path('../ledger')) ?? '')
      .split('\n')
      .map((line) => line.split(' '));
  }

  /** The next worker to have a job in hand. */
  async next() {
    const at = this.#taken++;
    const started = () => this.#lines().filter(([, what]) => what === 'started')[at];
    const [pid] = await until('a job to start', started, this.transcript);
    const story = () => this.#lines().flatMap(([each, what]) => (each === pid ? what : []));
    return {
      pid: Number(pid),
      /** Lets the job finish a while after the worker's signal, and returns all that the worker has noted. */
      finish: async () => {
        await until('a signal', () => story().length > 1 || !isAlive(pid), this.transcript);
        // Time for a launcher to kill the worker, or to signal it again.
        await nothingHappens();
        this.#rig.write(`../release-${pid}`, '');
        await until('the worker to end', () => !isAlive(pid), this.transcript);
        return story();
      },
    };
  }
}
