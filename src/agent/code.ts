// Reports the project's files that the worker runs, and what parses them.
import Module, { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { isInstalled } from '../probe/protocol.ts';
import { observe, type Reporter } from './probe.ts';
import { followModules, isOnlyLookedUp } from './resolving.ts';
import { esbuildOfTsx, NODE_FLAGS } from './tsx.ts';

const { cache } = createRequire(import.meta.url);
const TS_NODE = Symbol.for('ts-node.register.instance');
const { _extensions: extensions } = Module as unknown as { _extensions: object };

export function followCode(report: Reporter): void {
  const [seen, usual] = [new Set<string>(), Object.values(extensions)];
  let hasOtherLoader = /--(experimental-)?loader\b/.test(NODE_FLAGS);
  const esbuild = esbuildOfTsx();
  let reported: string | undefined;
  /** Returns the compiler and a path from which it is found, or nothing if it is not known. */
  const compiler = (): string[] => {
    if (esbuild) return ['esbuild', esbuild];
    const typescript = TS_NODE in process && Object.keys(cache).find(isTypeScript);
    if (typescript) return ['typescript', typescript];
    const isUsual = Object.values(extensions).every((each) => usual.includes(each));
    return isUsual && !hasOtherLoader ? ['node'] : [];
  };
  followModules(
    () => {},
    (_request, url) => {
      if (seen.has(url) || isInstalled(url) || isOnlyLookedUp()) return;
      seen.add(url);
      // A loader may be registered at any time, and may accept syntax that Node does not.
      const now = reported === undefined || reported === 'node' ? compiler() : undefined;
      if (now && now.join() !== reported) report('parser', process.execPath, ...now);
      reported = now?.join() ?? reported;
      report('code', fileURLToPath(url));
    },
  );
  for (const name of ['register', 'registerHooks']) {
    observe(Module, name, () => {
      hasOtherLoader = true;
    });
  }
}

const isTypeScript = (path: string): boolean => path.endsWith('/typescript/lib/typescript.js');
