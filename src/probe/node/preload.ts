// Loaded through NODE_OPTIONS under --imports. It sees what is read through `fs`, as Node's own loaders and compilers
// such as tsx and jiti do. Loader hooks would miss the latter, and on Node 20 need a thread.
import { syncBuiltinESMExports } from 'node:module';
import { getEnvironmentData, isMainThread, setEnvironmentData, threadId } from 'node:worker_threads';
import { identify } from '../../runtimes/programs.ts';
import { PROBE_VARIABLE } from '../protocol.ts';
import { type Carried, followChildren, restoreEnvironment } from './children.ts';
import { followFiles } from './files.ts';
import { reporterFor } from './report.ts';
import { followThreads, restoreThread } from './threads.ts';

/** What a thread gets from the one that has started it. */
interface Inherited {
  stem: string;
  carried: Carried;
}

// Deno follows NODE_OPTIONS too, but loads its modules without `fs`, and asks the user before a variable is read.
const isNode = !('deno' in process.versions || 'bun' in process.versions);
const inherited = isNode ? (isMainThread ? takeFromEnvironment() : getEnvironmentData(PROBE_VARIABLE)) : undefined;

if (inherited) {
  const { stem, carried } = inherited as Inherited;
  const report = reporterFor(stem);
  if (isMainThread) report('joined', 'node');
  else report('threadJoined', String(threadId));
  restoreThread();
  followFiles(report);
  followChildren(report, carried);
  followThreads(report);
  syncBuiltinESMExports();
}

function takeFromEnvironment(): Inherited | undefined {
  const stem = process.env[PROBE_VARIABLE];
  if (stem === undefined || identify(['node', ...process.argv.slice(1)]).launcher) return undefined;
  const taken = { stem, carried: restoreEnvironment(stem) };
  setEnvironmentData(PROBE_VARIABLE, taken);
  return taken;
}
