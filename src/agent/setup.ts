// Under --warm: reports which libraries the project imports, and how it changes the environment in between.
import { fileURLToPath, pathToFileURL } from 'node:url';
import util from 'node:util';
import { isInstalled } from '../probe/protocol.ts';
import type { Report } from './report.ts';
import { canFollowModules, followModules, isLibrary, type Request } from './resolving.ts';

// Taken before fake timers can replace them.
const { setInterval, clearInterval } = globalThis;
const LOOK_EVERY_MS = 100;
/** By then reworker takes a change to the environment for a job's. */
const LOOK_FOR_MS = 30_000;
const CODE = /\.([cm]?js|node)$/;

interface CallSite {
  functionName: string;
  scriptName: string;
}

export function followSetup(report: Report): void {
  if (!canFollowModules) {
    return report(
      'obstacle',
      '',
      `a spare needs Node 22.15 or later, and this is ${process.versions.node}`,
    );
  }
  const seen = new Set<string>();
  const linked = new Set<string>();
  const links = new Set<string>();
  const lookAtVariables = variableReporter(report);
  let main: string | undefined;
  const reportLibrary = (kind: 'library' | 'linked', url: string): void => {
    lookAtVariables();
    const file = process.mainModule?.filename;
    if (file !== undefined && file !== main) report('main', pathToFileURL(file).href);
    main = file;
    report(kind, url);
  };
  // An ES module's imports are all found before any is evaluated. A CommonJS library shows its turn by its first `require`.
  const before = ({ parentURL = '', isRequire }: Request): void => {
    if (!isRequire || !linked.has(parentURL) || !isRunning(parentURL)) return;
    linked.delete(parentURL);
    reportLibrary('library', parentURL);
  };
  const after = ({ parentURL = '', isRequire }: Request, url: string): void => {
    // Node's own flags, such as --import, have a folder for a parent.
    const isByProject = /^file:.*[^/]$/.test(parentURL) && !isInstalled(parentURL);
    if (isByProject && !isRequire && !links.has(`${parentURL} ${url}`)) {
      links.add(`${parentURL} ${url}`);
      report('link', url, parentURL);
    }
    if (!isByProject || seen.has(url) || (isInstalled(url) && isOnlyLookedUp())) return;
    seen.add(url);
    if (!isLibrary(url)) return report('module', url);
    if (!CODE.test(url)) return;
    if (!isRequire) linked.add(url);
    reportLibrary(isRequire ? 'library' : 'linked', url);
  };
  followModules(before, after);
  const timer = setInterval(lookAtVariables, LOOK_EVERY_MS).unref();
  setTimeout(() => clearInterval(timer), LOOK_FOR_MS).unref();
}

/** Returns a function that reports the changes since its last call. */
function variableReporter(report: Report): () => void {
  const hex = (text: string): string => Buffer.from(text).toString('hex');
  let known = { ...process.env };
  return () => {
    const now = { ...process.env };
    for (const name of Object.keys({ ...known, ...now }).filter(
      (each) => known[each] !== now[each],
    )) {
      const value = now[name];
      report(
        'variable',
        '',
        value === undefined ? hex(name) : `${hex(name)}=${hex(String(value))}`,
      );
    }
    known = now;
  };
}

/** `require.resolve` and `import.meta.resolve` come by the hook too. What they find may be a program, which must not be run. */
function isOnlyLookedUp(): boolean {
  const isNodes = (script: string | undefined): boolean => script?.startsWith('node:') ?? true;
  return callSites().some(
    ({ functionName, scriptName }, at, sites) =>
      functionName === 'resolve' && isNodes(scriptName) && !isNodes(sites[at + 1]?.scriptName),
  );
}

/** Node also follows a module's `require` before it runs it, to find the names that it exports. */
function isRunning(url: string): boolean {
  return callSites().some(
    ({ scriptName }) => scriptName === url || scriptName === fileURLToPath(url),
  );
}

function callSites(): CallSite[] {
  return (util as unknown as { getCallSites(count: number): CallSite[] }).getCallSites(40);
}
