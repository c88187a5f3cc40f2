#!/usr/bin/env node
// Runs the bundle with the bytecode that the build saved for this Node, if there is any. Compiling it anew takes 30 ms.
const { existsSync, readFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { join } = require('node:path');
const { Script } = require('node:vm');

const bundle = join(__dirname, '../dist/bundle/main.cjs');
const cache = join(__dirname, `../dist/bundle/${process.version}-${process.platform}-${process.arch}.cache`);

const script = new Script(`(function (require, __filename) {${readFileSync(bundle, 'utf8')}\n})`, {
  filename: bundle,
  cachedData: existsSync(cache) ? readFileSync(cache) : undefined,
});
script.runInThisContext()(createRequire(bundle), bundle);

module.exports = { script, cache };
