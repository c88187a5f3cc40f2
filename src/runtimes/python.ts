import { readdirSync, rmSync } from 'node:fs';
import { basename, join, parse } from 'node:path';
import { findProgram, type Launch } from '../util/command.ts';
import { packageFile, statOrNothing } from '../util/paths.ts';
import { identify } from './programs.ts';
import { scriptInterpreter } from './shebang.ts';

/**
 * Python trusts bytecode whose source has the same size and the same whole second, so a quick edit can run stale.
 * Called when the old worker is gone and cannot write it again.
 */
export function removeBytecode(paths: string[], env: NodeJS.ProcessEnv): void {
  const stemsByCache = new Map<string, Set<string>>();
  for (const path of paths.filter((path) => path.endsWith('.py'))) {
    const { dir, name, root } = parse(path);
    const prefix = env.PYTHONPYCACHEPREFIX;
    const cache = prefix ? join(prefix, dir.slice(root.length)) : join(dir, '__pycache__');
    stemsByCache.set(cache, (stemsByCache.get(cache) ?? new Set<string>()).add(name));
  }
  for (const [cache, stems] of stemsByCache) {
    try {
      for (const file of readdirSync(cache)) {
        // A stem may have dots of its own, as `gunicorn.conf` has, and so may the tag after it.
        const isStale = file
          .split('.')
          .some((_, at, parts) => stems.has(parts.slice(0, at).join('.')));
        if (isStale && file.endsWith('.pyc')) rmSync(join(cache, file), { force: true });
      }
    } catch {
      // No cache, or one that the worker could not have written either.
    }
  }
}

/** The program of that name in the Python environment that reworker itself is installed in, if it is. */
export function besideWheel(name: string): string | undefined {
  const prefix = /^(.*)[\\/]lib(64)?([\\/][^\\/]+)?[\\/]site-packages[\\/]reworker[\\/]?$/i.exec(
    packageFile('.'),
  )?.[1];
  if (prefix === undefined || basename(name) !== name) return undefined;
  return [join(prefix, 'bin', name), join(prefix, 'Scripts', `${name}.exe`)].find((path) =>
    statOrNothing(path)?.isFile(),
  );
}

export function usesPythonDebugger(argv: readonly string[]): boolean {
  return argv.some((word) => /(^|\/)(debugpy|pydevd)\b/.test(word));
}

/** The port of `python -m debugpy --listen`. */
export function debugpyPort(argv: readonly string[]): number | undefined {
  if (!usesPythonDebugger(argv) || !argv.includes('--listen')) return undefined;
  return Number(argv[argv.indexOf('--listen') + 1]?.split(':').at(-1)) || undefined;
}

/** The argv with its interpreter spelled out, which is how a Python debugger recognises a child. Nothing if not Python. */
export function pythonArgv(argv: string[], launch: Omit<Launch, 'command'>): string[] | undefined {
  const [first = '', ...args] = argv;
  if (identify([first], launch).runtime === 'python') return argv;
  const script = findProgram(first, launch);
  const interpreter = script ? scriptInterpreter(script) : [];
  const isPython = identify([basename(interpreter[0] ?? '')]).runtime === 'python';
  return script && isPython ? [...interpreter, script, ...args] : undefined;
}
