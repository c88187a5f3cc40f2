import { join } from 'node:path';
import { foldersUpFrom, readOrNothing, statOrNothing } from '../util/paths.ts';

/** A package.json. It may hold anything, or be broken: that is for npm to report. */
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

  dependencies({ dev }: { dev: boolean }): string[] {
    const fields = [
      'dependencies',
      'optionalDependencies',
      'peerDependencies',
      ...(dev ? ['devDependencies'] : []),
    ];
    return fields.flatMap((field) => Object.keys(asRecord(this.#fields[field])));
  }

  /** The paths that importing the package may lead to, as written. */
  entries(): string[] {
    return ['main', 'module', 'exports'].flatMap((field) => leaves(this.#fields[field]));
  }

  /** The files of its own that it imports by another name. */
  imports(): { name: string; target: string }[] {
    return Object.entries(asRecord(this.#fields.imports)).flatMap(([name, value]) =>
      leaves(value).flatMap((target) => (target.startsWith('./') ? { name, target } : [])),
    );
  }
}

function leaves(value: unknown): string[] {
  return typeof value === 'string' ? [value] : Object.values(asRecord(value)).flatMap(leaves);
}

/** Empty unless the file holds a JSON object. */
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
