// Builds dist/: the bundles, the licences of what is in them, the JSON Schema and the library's types.
import { copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'esbuild';
import { writeTypes } from './types.js';

const ENTRIES = [
  'src/cli/main.ts',
  { in: 'src/index.ts', out: 'library' },
  'src/debug/preload.ts',
  { in: 'src/agent/start.ts', out: 'node-probe' },
  'src/check/parser-main.ts',
  'src/process/guardian-main.ts',
  'src/process/holder-main.ts',
  'src/process/windows/ctrl-c-main.ts',
];
/** Few launches need these, and Node would parse them at each if they were in the main bundle. */
const APART = ['chokidar', 'execa', 'pino-pretty', 'ws', 'yaml'];

rmSync('dist', { recursive: true, force: true });
const bundledFiles = await writeBundles();
writeLicences(bundledFiles);
writeLibraryEntry();
copyFileSync('src/runtimes/reworker_unbuffered.rb', 'dist/bundle/reworker_unbuffered.rb');
const schemas = await makeJsonSchemas();
writeFileSync('dist/schema.json', `${JSON.stringify(schemas.config, null, 2)}\n`);
writeTypes(schemas.options);

/** Returns the paths of all the files that went into them. */
async function writeBundles() {
  const keepApart = (bundler) =>
    bundler.onResolve({ filter: new RegExp(`^(${APART.join('|')})$`) }, ({ path, kind }) =>
      kind === 'entry-point' ? undefined : { path: `./${path}.cjs`, external: true },
    );
  const { metafile } = await build({
    entryPoints: [...ENTRIES, ...APART.map((name) => ({ in: name, out: name }))],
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
    banner: {
      js: '"use strict";const __moduleUrl=require("node:url").pathToFileURL(__filename).href;',
    },
    mainFields: ['module', 'main'],
    external: ['bufferutil', 'utf-8-validate'],
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    metafile: true,
    logLevel: 'warning',
  });
  return Object.keys(metafile.inputs);
}

function writeLicences(files) {
  const folders = new Set(
    files.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  const licences = [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const names = readdirSync(folder).filter((entry) => /^(licen[cs]e|notice)/i.test(entry));
    if (names.length === 0) throw new Error(`${name} has no licence file, so it cannot be bundled`);
    const texts = names.map((each) => readFileSync(`${folder}/${each}`, 'utf8'));
    return [`${name} ${version} (${license})`, ...texts].join('\n\n');
  });
  writeFileSync('dist/bundle/LICENSES.txt', licences.join('\n\n----\n\n'));
}

/** The package is an ES module. Its bundle is CommonJS, so that it shares the parts that are bundled apart with the CLI. */
function writeLibraryEntry() {
  const names = Object.keys(createRequire(import.meta.url)('../dist/bundle/library.cjs'));
  writeFileSync('dist/index.js', `export { ${names.join(', ')} } from './bundle/library.cjs';\n`);
}

/** The oldest Node that can build reworker does not run TypeScript, so the schema's source is bundled first. */
async function makeJsonSchemas() {
  const contents = `import { toJSONSchema } from 'zod/mini';
    import { configSchema, optionsSchema } from './src/config/schema.ts';
    export const config = toJSONSchema(configSchema, { io: 'input', target: 'draft-7' });
    export const options = toJSONSchema(optionsSchema, { io: 'input', target: 'draft-7' });`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: '.' },
    bundle: true,
    platform: 'node',
    format: 'esm',
    write: false,
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}
