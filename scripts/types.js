// Writes the library's types. They have to compile in a project that has installed nothing but reworker.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const ALL_TYPES = 'dist/all-types';

/** Where a project has `@types/node`, these lines load it. Elsewhere they must not be an error. */
const LOAD_NODE_TYPES = `// @ts-ignore
/// <reference types="node" />
/// <reference path="./without-node-types.d.ts" />
`;

const WITHOUT_NODE_TYPES = `// TypeScript uses a name with a wildcard only if nothing declares the exact name, so @types/node wins over this.
declare module 'node:event*' {
  export class EventEmitter<Events extends Record<keyof Events, unknown[]>> {
    on<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => void): this;
    once<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => void): this;
    off<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => void): this;
  }
}
`;

/** `options` is the JSON Schema of what `supervise()` takes. */
export function writeTypes(options) {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--outDir', ALL_TYPES], {
    stdio: 'inherit',
  });
  // The source has zod infer `Options`. Users have no zod, so they get the same type written out.
  writeFileSync(
    join(ALL_TYPES, 'config/schema.d.ts'),
    `export type Options = ${typeOf(options, '')};\n`,
  );
  publishImportedFiles();
  rmSync(ALL_TYPES, { recursive: true });
  writeFileSync('dist/index.d.ts', LOAD_NODE_TYPES + readFileSync('dist/index.d.ts', 'utf8'));
  writeFileSync('dist/without-node-types.d.ts', WITHOUT_NODE_TYPES);
}

/** Copies index.d.ts into dist/, with every file that it leads to. */
function publishImportedFiles() {
  const files = new Set(['index.d.ts']);
  for (const file of files) {
    const text = readFileSync(join(ALL_TYPES, file), 'utf8');
    for (const [, path] of text.matchAll(/(?:from |import\()['"](?!node:)(.+?)['"]/g)) {
      if (!path.startsWith('.'))
        throw new Error(`the public types need ${path} in ${file}. Mark that use @internal`);
      files.add(join(dirname(file), path.replace(/\.ts$/, '.d.ts')));
    }
    mkdirSync(dirname(join('dist', file)), { recursive: true });
    // Without @types/node, a name such as NodeJS.Signals is left unchecked.
    writeFileSync(
      join('dist', file),
      text.replace(/^( *)(?=.*\bNodeJS\.)/gm, '$1// @ts-ignore\n$1'),
    );
  }
}

/** Turns a JSON Schema into a TypeScript type. It knows only the forms that src/config/schema.ts uses. */
function typeOf(schema, indent) {
  const { anyOf, type, items, properties, additionalProperties } = schema;
  if (anyOf) return anyOf.map((each) => typeOf(each, indent)).join(' | ');
  if (schema.enum) return schema.enum.map((word) => `'${word}'`).join(' | ');
  if (type === 'array') return `Array<${typeOf(items, indent)}>`;
  if (type !== 'object') return [type].flat().join(' | ');
  if (!properties) return `Record<string, ${typeOf(additionalProperties, indent)}>`;
  const inner = `${indent}  `;
  const fields = Object.entries(properties).map(
    ([key, value]) =>
      `${inner}/** ${value.description} */\n${inner}${key}?: ${typeOf(value, inner)} | undefined;\n`,
  );
  return `{\n${fields.join('')}${indent}}`;
}
