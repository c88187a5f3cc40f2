import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, readdirSync } from 'node:fs';
import { until } from './inbox.ts';
import { POSTGRES } from './needs.ts';
import { freePort } from './ports.ts';
import { Project } from './project.ts';

const NOBODY = 65_534;

/** A PostgreSQL of its own, on loopback only. */
export async function startPostgres() {
  const program = (name) => `${POSTGRES}/${readdirSync(POSTGRES).sort().at(-1)}/bin/${name}`;
  const port = String(await freePort());
  const home = new Project();
  // It refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  chmodSync(home.scratch, 0o755);
  if (user.uid) chownSync(home.dir, NOBODY, NOBODY);
  const options = { ...user, cwd: home.dir, env: {}, stdio: 'ignore' };
  execFileSync(
    program('initdb'),
    ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-sync'],
    options,
  );
  const server = spawn(
    program('postgres'),
    ['-D', 'data', '-F', '-h', '127.0.0.1', '-p', port, '-k', ''],
    options,
  );
  const close = async () => {
    if (server.kill('SIGINT')) await once(server, 'exit');
    home.remove();
  };
  await until(
    'PostgreSQL',
    () => spawnSync(program('pg_isready'), ['-h', '127.0.0.1', '-p', port]).status === 0,
  );
  return { url: `postgresql://test@127.0.0.1:${port}/postgres`, close };
}
