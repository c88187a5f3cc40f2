// Each package manager installs reworker by its line in docs/installing.md, on the oldest Node that reworker supports.
import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { bed } from '../support/bed/install.ts';
import { withLaunchers } from '../support/launchers.ts';
import { needs, unmet } from '../support/needs.ts';
import { Project } from '../support/project.ts';
import { Rig } from '../support/rig.ts';
import { copySources, installLine, once, packSources, TARBALL } from '../support/sources.ts';

const SLOW = { timeout: 400_000 };
const OLDEST_NODE = bed('extras/node_modules/.oldest-node/bin/node');

const home = new Project();
afterAll(() => home.remove());
const source = once(() => copySources(home.path('source')));
const tarball = once(() => packSources(home.path('packed')));

async function install(context, line) {
  needs(context, 'git');
  if (!existsSync(OLDEST_NODE))
    unmet(context, 'install micromamba, and run: node test/bed/install.js');
  const rig = new Rig({ 'app.py': 'v0', 'package.json': { name: 'shop' } });
  const { env, sh } = withLaunchers(context, rig);
  symlinkSync(OLDEST_NODE, rig.path('../tools/node'));
  cpSync(await tarball(), rig.path(TARBALL));
  // Yarn 1 would keep each build of the tarball in the user's cache.
  const settings =
    'npm_config_prefer_offline=true npm_config_audit=false YARN_CACHE_FOLDER=../yarn-cache';
  await sh(`${settings} ${line.replace('/path/to/the/clone', source())}`);
  return { rig, env, sh };
}

test.for([
  ['npm from a git URL', installLine(/^npm .* git\+/)],
  ['npm', installLine(/^npm .*tgz/)],
  ['pnpm', installLine(/^pnpm /)],
  ['pnpm 10', installLine(/^pnpm /).replace('pnpm', 'pnpm10')],
  ['Yarn 1', installLine(/^yarn /)],
  ['Bun', installLine(/^bun /)],
])('installed with %s, it restarts a worker', SLOW, async ([, line], context) => {
  const { rig, env, sh } = await install(context, line);
  const { reworker, first } = await rig.launch(['--pretty'], { program: ['reworker'], env });
  expect(rig.sh(`/proc/${reworker.pid}/exe --version`)).toMatch(/^v20\.19\./);
  expect(first.env.REWORKER_RUN, 'the mark of a reworker without koffi').toBeUndefined();
  expect(rig.change()).toBe((await rig.puppets.next()).source);
  expect(await reworker.stop()).toBe(0);
  const { stdout } = await sh(
    `node -e 'import("reworker").then((m) => console.log(typeof m.supervise))'`,
  );
  expect(stdout).toBe('function\n');
  expect(
    rig.sh(`grep -rlF '${home.dir}' node_modules/reworker/dist || true`),
    "the builder's paths",
  ).toBe('');
  const shipped = [
    'python/reworker_host.py',
    'dist/schema.json',
    'dist/index.d.ts',
    'dist/bundle/LICENSES.txt',
  ];
  expect(shipped.filter((path) => !existsSync(rig.path(`node_modules/reworker/${path}`)))).toEqual(
    [],
  );
});

test(
  'a copy that Bun has taken from a git URL, unbuilt, says what to do',
  SLOW,
  async (context) => {
    const { sh } = await install(context, 'bun add git+file:///path/to/the/clone');
    await expect(sh('reworker --version')).rejects.toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^reworker: .*without its build.*npm pack.*\n$/),
    });
  },
);
