import { dirname, join, resolve } from 'node:path';
import { namesIn, readOrNothing, realLocation } from '../util/paths.ts';
import type { Link } from './link.ts';
import { asRecord, readRecord } from './manifest.ts';
import { findInstalledPackage } from './node-links.ts';

const DEFAULT_SCHEMA_PATHS = ['schema.prisma', 'prisma', 'prisma/schema'];

/** Finds the folders into which `prisma generate` writes the clients of these packages. */
export function prismaLinks(packages: string[]): Link[] {
  return packages
    .flatMap((folder) => schemasOf(folder).flatMap((schema) => outputsOf(schema, folder)))
    .map((path) => ({
      name: 'the Prisma client',
      path: realLocation(path),
      kind: 'generated folder',
      entryFolders: [],
    }));
}

function schemasOf(folder: string): string[] {
  const config = readOrNothing(join(folder, 'prisma.config.ts')) ?? '';
  const named =
    /\bschema:\s*["'](.+?)["']/.exec(config)?.[1] ??
    asRecord(readRecord(join(folder, 'package.json')).prisma).schema;
  return (typeof named === 'string' ? [named] : DEFAULT_SCHEMA_PATHS)
    .map((place) => resolve(folder, place))
    .flatMap((path) => [path, ...namesIn(path).map((name) => join(path, name))])
    .filter((path) => path.endsWith('.prisma'));
}

function outputsOf(schema: string, folder: string): string[] {
  const text = (readOrNothing(schema) ?? '').replace(/^\s*\/\/.*/gm, '');
  return [...text.matchAll(/^\s*generator\s+\w+\s*\{([^}]*)}/gm)].flatMap(([, block = '']) => {
    if (!/\bprovider\s*=\s*"prisma-client(-js)?"/.test(block)) return [];
    const output = /\boutput\s*=\s*"(.+?)"/.exec(block)?.[1];
    if (output) return resolve(dirname(schema), output);
    const client = findInstalledPackage('@prisma/client', folder);
    return client ? resolve(client, '../../.prisma/client') : [];
  });
}
