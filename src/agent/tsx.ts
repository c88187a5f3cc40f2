// What the agent knows of tsx, which Node loads after the agent and before the worker.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { attempt } from './probe.ts';
import type { Stamps } from './stamps.ts';

export const NODE_FLAGS = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
export const IS_UNDER_TSX = /(^|[ =/])tsx([ /]|$)/.test(NODE_FLAGS);

/** Returns a `require` that finds what tsx finds. The `tsx` command names its own files. */
function requireOfTsx(): NodeJS.Require {
  const own = process.execArgv.find((word) => word.endsWith('/tsx/dist/preflight.cjs'));
  return createRequire(own ?? createRequire(join(process.cwd(), 'any.js')).resolve('tsx'));
}

export function esbuildOfTsx(): string | undefined {
  return IS_UNDER_TSX ? attempt(() => requireOfTsx().resolve('esbuild')) : undefined;
}

/**
 * Loads tsx's code and starts its compiler, so that the released spare need not wait for that.
 * tsx is not yet registered, so it reads tsconfig.json only after the save.
 */
export function loadTsxAhead(stamps: Stamps): void {
  if (!IS_UNDER_TSX) return;
  attempt(() => {
    const require = requireOfTsx();
    for (const name of ['tsx/cjs/api', './esm/api/index.mjs', 'esbuild']) {
      stamps.addModule(require.resolve(name));
      require(name);
    }
    require('esbuild').transformSync('', { loader: 'ts' });
  });
}
