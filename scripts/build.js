// dist/ holds the library as plain modules, and the CLI as a bundle, which starts in a third of the time.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import * as z from 'zod/mini';

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });

const shared = { bundle: true, platform: 'node', target: 'node20.19', logLevel: 'warning' };
const { metafile } = await build({
  ...shared,
  entryPoints: ['src/cli/main.ts'],
  outdir: 'dist/bundle',
  format: 'esm',
  splitting: true,
  minifyWhitespace: true,
  minifySyntax: true,
  metafile: true,
  mainFields: ['module', 'main'],
  external: ['bufferutil', 'utf-8-validate'],
  // The CommonJS dependencies require Node's own modules.
  banner: { js: "import{createRequire as __cr}from'node:module';const require=__cr(import.meta.url);" },
});
await build({ ...shared, entryPoints: ['src/debug/preload.ts'], outfile: 'dist/bundle/preload.cjs', format: 'cjs' });

const bundled = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const licences = [...bundled].sort().map((folder) => {
  const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  return `${name} ${version}\n\n${file ? readFileSync(`${folder}/${file}`, 'utf8') : license}`;
});
writeFileSync('dist/bundle/LICENSES.txt', licences.join('\n\n----\n\n'));

const { configSchema } = await import('../dist/config/schema.js');
writeFileSync(
  'dist/schema.json',
  `${JSON.stringify(z.toJSONSchema(configSchema, { io: 'input', target: 'draft-7' }), null, 2)}\n`,
);
