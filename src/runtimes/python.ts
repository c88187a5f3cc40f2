import { readdirSync, rmSync } from 'node:fs';
import { basename, join, parse } from 'node:path';
import { findProgram, type Launch } from '../util/command.ts';
import { packageFile, statOrNothing } from '../util/paths.ts';
import { identify } from './programs.ts';
import { scriptInterpreter } from './shebang.ts';

/**
 * Removes the cached bytecode of these files. Python reuses bytecode if the source has the same
 * size and was modified in the same second, so a quick edit could run old code. Call this once the
 * old run is gone and cannot write the bytecode again.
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
        // A cache file is named `<stem>.<tag>.pyc`. Both parts may contain dots, as the stem
        // `gunicorn.conf` does, so every dot is tried as the end of the stem.
        const isStale = file
          .split('.')
          .some((_, at, parts) => stems.has(parts.slice(0, at).join('.')));
        if (isStale && file.endsWith('.pyc')) rmSync(join(cache, file), { force: true });
      }
    } catch {
      // Either there is no cache folder, or the worker could not have written to it either.
    }
  }
}

/**
 * Finds a program in the Python environment that reworker's wheel is installed in. Returns
 * undefined if reworker was not installed as a wheel.
 */
export function besideWheel(name: string): string | undefined {
  const prefix = /^(.*)[\\/]lib(64)?([\\/][^\\/]+)?[\\/]site-packages[\\/]reworker[\\/]?$/i.exec(
    packageFile('.'),
  )?.[1];
  return prefix === undefined ? undefined : inEnvironment(prefix, name);
}

/** Finds a program in the Python environment whose folder is `prefix`. */
export function inEnvironment(prefix: string, name: string): string | undefined {
  if (basename(name) !== name) return undefined;
  return [join(prefix, 'bin', name), join(prefix, 'Scripts', `${name}.exe`)].find((path) =>
    statOrNothing(path)?.isFile(),
  );
}

export function usesPythonDebugger(argv: readonly string[]): boolean {
  return argv.some((word) => /(^|\/)(debugpy|pydevd)\b/.test(word));
}

/** Returns the port that `python -m debugpy --listen` opens. */
export function debugpyPort(argv: readonly string[]): number | undefined {
  if (!usesPythonDebugger(argv) || !argv.includes('--listen')) return undefined;
  return Number(argv[argv.indexOf('--listen') + 1]?.split(':').at(-1)) || undefined;
}

/**
 * Returns the argv with its Python interpreter in front, because a Python debugger recognises a
 * child process by that. Returns undefined if the program is not Python.
 */
export function pythonArgv(argv: string[], launch: Omit<Launch, 'command'>): string[] | undefined {
  const [first = '', ...args] = argv;
  if (identify([first], launch).runtime === 'python') return argv;
  const script = findProgram(first, launch);
  const interpreter = script ? scriptInterpreter(script) : [];
  const isPython = identify([basename(interpreter[0] ?? '')]).runtime === 'python';
  return script && isPython ? [...interpreter, script, ...args] : undefined;
}
