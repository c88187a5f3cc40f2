import { join, resolve } from 'node:path';
import { expand } from '../config/env-file.ts';
import { readEnvFile } from '../config/environment.ts';
import type { WorkerSpec } from '../config/plan.ts';
import { isEnvFileName, workspaceRoot } from '../runtimes/workspace-root.ts';
import { shownLine } from '../util/command.ts';
import { displayPath, namesIn } from '../util/paths.ts';

type Values = Map<string, { written: string; expanded: string }>;

/**
 * Warns of an edit to an env file that no restart can apply. Under `dotenv -- reworker …` the file
 * is read once, into reworker's own environment, which every run inherits. Such a file is
 * recognised because its values at the launch equal those in that environment.
 */
export class InheritedEnv {
  /**
   * For each env file, `names` has the variables in it that reworker has inherited, and `isWhole`
   * says whether those were all of the file's variables.
   */
  readonly #files = new Map<string, { names: Set<string>; isWhole: boolean }>();

  constructor(cwd: string) {
    for (const folder of [cwd, workspaceRoot(cwd) ?? []].flat()) {
      for (const name of namesIn(folder).filter(
        (each) => isEnvFileName(each) || each.endsWith('.env'),
      )) {
        const values = valuesIn(join(folder, name));
        const names = new Set([...values.keys()].filter((each) => isInherited(each, values)));
        if (names.size > 0)
          this.#files.set(join(folder, name), { names, isWhole: names.size === values.size });
      }
    }
  }

  /**
   * Call this with a file that has changed. Returns a warning if a restart will not apply the edit.
   */
  warningFor(path: string, { cwd, env, envFile }: WorkerSpec): string | undefined {
    const { names, isWhole } = this.#files.get(path) ?? {};
    if (!names || envFile.some((file) => resolve(cwd, file) === path)) return undefined;
    const values = valuesIn(path);
    const missed = [...new Set([...names, ...(isWhole ? values.keys() : [])])].filter(
      (name) => !isInherited(name, values) && !Object.hasOwn(env, name),
    );
    if (missed.length === 0) return undefined;
    const file = displayPath(cwd, path);
    return `${missed.join(', ')} changed in ${file}, but reworker was started with that file's old values, and the worker inherits them. Start it with --env-file ${shownLine([file])}`;
  }
}

function isInherited(name: string, values: Values): boolean {
  const { written, expanded } = values.get(name) ?? {};
  return written !== undefined && [written, expanded].includes(process.env[name]);
}

function valuesIn(path: string): Values {
  try {
    const assignments = readEnvFile(path);
    const expanded = expand(assignments, process.env);
    return new Map(
      assignments.map(({ name, value }, at) => [
        name,
        { written: value, expanded: expanded[at]?.value ?? value },
      ]),
    );
  } catch {
    // The path is gone, or is not a text file. It may be a virtualenv named `.env`, or a named
    // pipe.
    return new Map();
  }
}
