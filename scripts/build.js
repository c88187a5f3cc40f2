// dist/ holds the library as plain modules, and the CLI as a bundle, which starts much sooner.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import * as z from 'zod/mini';

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });

const PROGRAMS = [
  'src/cli/main.ts',
  'src/debug/preload.ts',
  { in: 'src/probe/node/preload.ts', out: 'node-probe' },
  'src/process/guardian-main.ts',
  'src/process/holder-main.ts',
  'src/process/windows/ctrl-c-main.ts',
];
/** Few launches need these, and Node would parse them at each if they were in the main bundle. */
const APART = ['chokidar', 'execa', 'ws'];
const keepApart = (bundler) =>
  bundler.onResolve({ filter: new RegExp(`^(${APART.join('|')})$`) }, ({ path, kind }) =>
    kind === 'entry-point' ? undefined : { path: `./${path}.cjs`, external: true },
  );

const { metafile } = await build({
  entryPoints: [...PROGRAMS, ...APART.map((name) => ({ in: name, out: name }))],
  entryNames: '[name]',
  plugins: [{ name: 'apart', setup: keepApart }],
  outdir: 'dist/bundle',
  outExtension: { '.js': '.cjs' },
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  // Node's loader for ES modules alone costs more than running the bundle.
  format: 'cjs',
  supported: { 'dynamic-import': false },
  define: { 'import.meta.url': '__moduleUrl' },
  banner: { js: '"use strict";const __moduleUrl=require("node:url").pathToFileURL(__filename).href;' },
  mainFields: ['module', 'main'],
  external: ['bufferutil', 'utf-8-validate'],
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  metafile: true,
  logLevel: 'warning',
});

const bundled = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const licences = [...bundled].sort().map((folder) => {
  const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  return `${name} ${version} (${license})\n\n${file ? readFileSync(`${folder}/${file}`, 'utf8') : license}`;
});
writeFileSync('dist/bundle/LICENSES.txt', licences.join('\n\n----\n\n'));

const { configSchema } = await import('../dist/config/schema.js');
writeFileSync(
  'dist/schema.json',
  `${JSON.stringify(z.toJSONSchema(configSchema, { io: 'input', target: 'draft-7' }), null, 2)}\n`,
);
