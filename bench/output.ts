import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readOrNothing } from '../src/util/paths.ts';
import { PYTHON } from '../test/support/needs.ts';
import { childrenOf } from '../test/support/processes.ts';
import { CLI, cleanEnv, Project, ROOT } from '../test/support/project.ts';

const PRINTER =
  'import sys\nline = "x" * 99 + "\\n"\nfor _ in range(int(sys.argv[1]) * 10_000): sys.stdout.write(line)';

/** One of two workers prints lines of 100 bytes, and reworker shows them on a terminal that is read as fast as it can be. */
export async function flood(
  flags: string[],
  megabytes: number,
): Promise<{ ms: number; peakMiB: number }> {
  const loud = { command: [PYTHON, '-c', PRINTER, String(megabytes)], onExit: 'exit' };
  const project = new Project({
    'reworker.json': { workers: { loud, quiet: { command: ['sleep', '999'] } } },
  });
  const startedAt = performance.now();
  const argv = [join(ROOT, 'test/support/pty_driver.py'), process.execPath, CLI, ...flags];
  const driver = spawn(PYTHON, argv, {
    cwd: project.dir,
    env: cleanEnv(),
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  const ended = once(driver, 'exit').then(() => performance.now() - startedAt);
  let [pid, peakMiB]: [number | undefined, number] = [undefined, 0];
  for (; driver.exitCode === null; await sleep(100)) {
    pid ??= childrenOf(driver.pid)[0];
    peakMiB = Math.max(
      peakMiB,
      Number(/VmHWM:\s+(\d+)/.exec(readOrNothing(`/proc/${pid}/status`) ?? '')?.[1] ?? 0) / 1024,
    );
  }
  project.remove();
  return { ms: await ended, peakMiB };
}
