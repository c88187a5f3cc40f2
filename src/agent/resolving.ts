// Node's hook for resolving modules. No hook for loading is registered, since that changes how CommonJS is run.
import { realpathSync } from 'node:fs';
import module from 'node:module';
import { fileURLToPath } from 'node:url';
import { isInstalled } from '../probe/protocol.ts';

export interface Request {
  specifier: string;
  parentURL: string | undefined;
  isRequire: boolean;
}

type Resolved = { url: string };
type Context = { parentURL?: string; conditions: Iterable<string> };
type Resolve = (
  specifier: string,
  context: Context,
  next: (specifier: string, context: Context) => Resolved,
) => Resolved;

/** From Node 22.15 on. */
const { registerHooks } = module as {
  registerHooks?(hooks: { resolve: Resolve }): { deregister(): void };
};

export const canFollowModules = registerHooks !== undefined;

/** `after` gets the URL that was found. Returns the function that ends it. */
export function followModules(
  before: (request: Request) => void,
  after: (request: Request, url: string) => void,
): () => void {
  const hooks = registerHooks?.({
    resolve(specifier, context, next) {
      const request = {
        specifier,
        parentURL: context.parentURL,
        isRequire: [...context.conditions].includes('require'),
      };
      before(request);
      const resolved = next(specifier, context);
      if (resolved.url.startsWith('file:')) after(request, resolved.url);
      return resolved;
    },
  });
  return () => hooks?.deregister();
}

/** A workspace's package is linked into node_modules, and is the project's. */
export function isLibrary(url: string): boolean {
  try {
    return isInstalled(url) && isInstalled(realpathSync.native(fileURLToPath(url)));
  } catch {
    return false;
  }
}
