#!/usr/bin/env node
// From Node 22.8 on, the compiled bundle is kept between launches. The workers do not inherit that.
require('node:module').enableCompileCache?.();
require('../dist/bundle/main.cjs');
