#!/usr/bin/env node
// From Node 22.8 on, the compiled bundle is kept between launches. The workers do not inherit that.
require('node:module').enableCompileCache?.();
try {
  require.resolve('../dist/bundle/main.cjs');
} catch {
  // Bun installs from a git URL without running the build.
  console.error(
    'reworker: this copy was installed without its build. Run "npm install && npm pack" in a clone, and install that file',
  );
  process.exit(2);
}
require('../dist/bundle/main.cjs');
