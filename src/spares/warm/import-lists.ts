import { fileURLToPath } from 'node:url';
import { readOrNothing, statOrNothing } from '../../util/paths.ts';

const COMMENT = /\/\*.*?\*\/|^\s*\/\/[^\n]*/gms;
const IMPORT = /(?<=\b(?:from|import|require)\s*\(?\s*['"])[^'"\n]+/g;

/**
 * Remembers what each of a Node project's modules imports. A spare has loaded its libraries
 * already, so it cannot serve a save that drops an import, or moves it to another place.
 */
export class ImportLists {
  readonly #byPath = new Map<string, { stamp: string; names: string[] }>();

  /** Python's modules are reported by name, and are left out. */
  add(module: string): void {
    const path = module.startsWith('file:') && fileURLToPath(module);
    if (path && !this.#byPath.has(path)) this.#byPath.set(path, listOf(path));
  }

  /** Returns a module that no longer has all its imports, in their old order. */
  findAltered(): string | undefined {
    for (const [path, { stamp, names }] of this.#byPath) {
      if (stampOf(path) === stamp) continue;
      const now = listOf(path);
      const kept = now.names.filter((name) => names.includes(name));
      if (kept.join('\n') !== names.join('\n')) return path;
      this.#byPath.set(path, now);
    }
    return undefined;
  }
}

/** Finds the imports in a module's text, in their order. It does not parse the code. */
function listOf(path: string): { stamp: string; names: string[] } {
  const [stamp, text = ''] = [stampOf(path), readOrNothing(path)];
  return { stamp, names: [...new Set(text.replace(COMMENT, '').match(IMPORT))] };
}

function stampOf(path: string): string {
  const stats = statOrNothing(path);
  return `${stats?.ino}:${stats?.size}:${stats?.ctimeMs}`;
}
