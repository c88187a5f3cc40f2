import { join } from 'node:path';
import { foldersUpFrom, readOrNothing, statOrNothing } from '../util/paths.ts';

/**
 * Reads a package.json. Invalid JSON and fields of the wrong type count as missing, because it is
 * npm's job to report them.
 */
export class Manifest {
  readonly folder: string;
  readonly #fields: Record<string, unknown>;

  constructor(folder: string) {
    this.folder = folder;
    this.#fields = readRecord(join(folder, 'package.json'));
  }

  static nearest(folder: string): Manifest | undefined {
    const found = foldersUpFrom(folder).find((each) =>
      statOrNothing(join(each, 'package.json'))?.isFile(),
    );
    return found === undefined ? undefined : new Manifest(found);
  }

  get name(): string | undefined {
    return typeof this.#fields.name === 'string' ? this.#fields.name : undefined;
  }

  script(name: string): string | undefined {
    const script = asRecord(this.#fields.scripts)[name];
    return typeof script === 'string' ? script : undefined;
  }

  scriptNames(): string[] {
    return Object.keys(asRecord(this.#fields.scripts));
  }

  dependencies({ dev }: { dev: boolean }): string[] {
    const fields = [
      'dependencies',
      'optionalDependencies',
      'peerDependencies',
      ...(dev ? ['devDependencies'] : []),
    ];
    return fields.flatMap((field) => Object.keys(asRecord(this.#fields[field])));
  }

  /** Lists the package's entry points, as `main`, `module` and `exports` spell them. */
  entries(): string[] {
    return ['main', 'module', 'exports'].flatMap((field) => stringsIn(this.#fields[field]));
  }

  /** Lists the aliases in the `imports` field that point to the package's own files. */
  imports(): { name: string; target: string }[] {
    return Object.entries(asRecord(this.#fields.imports)).flatMap(([name, value]) =>
      stringsIn(value).flatMap((target) => (target.startsWith('./') ? { name, target } : [])),
    );
  }
}

function stringsIn(value: unknown): string[] {
  return typeof value === 'string' ? [value] : Object.values(asRecord(value)).flatMap(stringsIn);
}

/** Reads a JSON object from a file. The result is empty if the file does not contain one. */
export function readRecord(path: string): Record<string, unknown> {
  try {
    return asRecord(JSON.parse(readOrNothing(path)?.replace(/^\uFEFF/, '') ?? '{}'));
  } catch {
    return {};
  }
}

export function asRecord(value: unknown): Record<string, unknown> {
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>) : {};
}
