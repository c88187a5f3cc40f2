import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { needs } from '../support/needs.ts';
import { cleanEnv, ROOT } from '../support/project.ts';
import { Rig } from '../support/rig.ts';
import { copySources } from '../support/sources.ts';

test.for(['a tarball', 'a git URL'])(
  'installed from %s, it restarts a worker',
  { timeout: 400_000 },
  async (kind, context) => {
    needs(context, 'git');
    const rig = new Rig({ 'app.py': 'v0', 'package.json': {} });
    const npm = (cwd, ...args) =>
      promisify(execFile)('npm', [...args, '--prefer-offline', '--no-audit'], { cwd, env: cleanEnv() });
    const source = copySources(rig.path('../source'));
    if (kind === 'a tarball') {
      rig.sh(`ln -s '${ROOT}node_modules' ../source/node_modules`);
      await npm(source, 'pack');
    }
    await npm(rig.dir, 'install', kind === 'a tarball' ? rig.sh('ls ../source/*.tgz').trim() : `git+file://${source}`);

    const { reworker } = await rig.launch([], { cli: rig.path('node_modules/.bin/reworker') });
    expect(rig.change()).toBe((await rig.puppets.next()).source);
    expect(await reworker.stop()).toBe(0);
    expect(rig.sh(`node -e 'import("reworker").then((m) => console.log(typeof m.supervise))'`)).toBe('function\n');
    expect(rig.sh(`grep -rlF '${source}' node_modules/reworker/dist || true`), "the builder's paths").toBe('');
    const shipped = ['python/reworker_host.py', 'dist/schema.json', 'dist/index.d.ts', 'dist/bundle/LICENSES.txt'];
    expect(shipped.filter((path) => !existsSync(rig.path(`node_modules/reworker/${path}`)))).toEqual([]);
  },
);
