// Follows imports through Node's hook for resolving modules. The agent registers no hook for
// loading them, since that would change how CommonJS is run.
import { realpathSync } from 'node:fs';
import module from 'node:module';
import { fileURLToPath } from 'node:url';
import util from 'node:util';
import { isInstalled } from '../probe/protocol.ts';
import { attempt } from './probe.ts';

export interface Request {
  specifier: string;
  parentURL: string;
  isRequire: boolean;
}

type Context = { parentURL?: string; conditions: Iterable<string> };
type Resolve<Next = never> = (specifier: string, context: Context, next: Next) => { url: string };

/** Node has this function from 22.15 on. */
export const { registerHooks } = module as {
  registerHooks?(hooks: { resolve: Resolve<Resolve<void>> }): { deregister(): void };
};

export const { getCallSites } = util as unknown as {
  getCallSites(count: number): { functionName: string; scriptName: string }[];
};

/** `after` also gets the URL that was found. Returns a function that ends the following. */
export function followModules(
  before: (request: Request) => void,
  after: (request: Request, url: string) => void,
): () => void {
  const hooks = registerHooks?.({
    resolve(specifier, context, next) {
      const isRequire = [...context.conditions].includes('require');
      const request = { specifier, parentURL: context.parentURL ?? '', isRequire };
      before(request);
      const resolved = next(specifier, context);
      if (resolved.url.startsWith('file:')) after(request, resolved.url);
      return resolved;
    },
  });
  return () => hooks?.deregister();
}

/** A workspace's package is linked into node_modules, but it is the project's own code. */
export function isLibrary(url: string): boolean {
  const realPath = (): string => attempt(() => realpathSync.native(fileURLToPath(url))) ?? '';
  return isInstalled(url) && isInstalled(realPath());
}

/** `require.resolve` and `import.meta.resolve` load nothing, and may find any file. */
export function isOnlyLookedUp(): boolean {
  const isNodes = (script: string | undefined): boolean => script?.startsWith('node:') ?? true;
  return getCallSites(40).some(
    ({ functionName, scriptName }, at, sites) =>
      functionName === 'resolve' && isNodes(scriptName) && !isNodes(sites[at + 1]?.scriptName),
  );
}
