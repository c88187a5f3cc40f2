// Reports how the project sets itself up between its imports, so that a spare can do the same.
import { subscribe } from 'node:diagnostics_channel';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isInstalled } from '../probe/protocol.ts';
import type { Assumptions } from './assumptions.ts';
import type { Reporter } from './probe.ts';
import {
  followModules,
  getCallSites,
  isLibrary,
  isOnlyLookedUp,
  type Request,
} from './resolving.ts';

const LOOK_EVERY_MS = 100;
/** A boot counts as over after this long at the latest, so the timer ends then. */
const LOOK_FOR_MS = 30_000;

/** `assumptions` are there if this run has been a spare. */
export function followSetup(report: Reporter, assumptions: Assumptions | undefined): void {
  const [seen, linked] = [new Set<string>(), new Set<string>()];
  let known = { ...process.env };
  // Node tells nobody of a change to the environment, so the agent has to look for one.
  const lookAtVariables = (): void => {
    const [before, now] = [known, { ...process.env }];
    known = now;
    for (const name of Object.keys({ ...before, ...now }).filter(
      (key) => before[key] !== now[key],
    )) {
      const change = now[name] === undefined ? name : `${name}=${now[name]}`;
      report('variable', change, '');
      assumptions?.onVariable(change);
    }
  };
  const reportLibrary = (kind: 'library' | 'linked', url: string): void => {
    lookAtVariables();
    if (process.mainModule) report('main', pathToFileURL(process.mainModule.filename).href);
    report(kind, url);
  };
  // All imports of an ES module are resolved before any is evaluated. A CommonJS library among
  // them shows when it is evaluated by its own first `require`.
  const before = ({ parentURL, isRequire }: Request): void => {
    if (!isRequire || !linked.has(parentURL) || !isRunning(parentURL)) return;
    linked.delete(parentURL);
    reportLibrary('library', parentURL);
  };
  followModules(before, ({ parentURL, isRequire }, url) => {
    // The parent of what Node's own flags load, such as --import, is a folder.
    const isByProject = /^file:.*[^/]$/.test(parentURL) && !isInstalled(parentURL);
    if (!isByProject) return;
    if (!seen.has(parentURL)) report('module', parentURL);
    seen.add(parentURL);
    if (seen.has(url) || !/\.([cm]?js|node)$/.test(url) || !isLibrary(url) || isOnlyLookedUp())
      return;
    seen.add(url);
    if (!isRequire) linked.add(url);
    reportLibrary(isRequire ? 'library' : 'linked', url);
    assumptions?.onLibrary(url, isRequire, lookAtVariables);
  });
  // A worker connects to its queue before it takes a job, so that is the last moment to look.
  subscribe('net.client.socket', lookAtVariables);
  const timer = setInterval(lookAtVariables, LOOK_EVERY_MS).unref();
  // `clearInterval` is bound now, because fake timers may replace it later.
  setTimeout(clearInterval.bind(undefined, timer), LOOK_FOR_MS).unref();
}

/** Node also follows a module's `require` calls before it runs it, to find what it exports. */
function isRunning(url: string): boolean {
  return getCallSites(40).some(({ scriptName }) => [url, fileURLToPath(url)].includes(scriptName));
}
