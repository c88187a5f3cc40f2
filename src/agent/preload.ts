// Loaded through NODE_OPTIONS. Under --imports it sees what is read through `fs`, as Node's own loaders and compilers
// such as tsx and jiti do. Loader hooks would miss the latter, and on Node 20 need a thread.
import { statSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import {
  getEnvironmentData,
  isMainThread,
  setEnvironmentData,
  threadId,
} from 'node:worker_threads';
import { PROBE_VARIABLE, SPARE_VARIABLE } from '../probe/protocol.ts';
import { identify } from '../runtimes/programs.ts';
import { Channel, passChannelOn, vanish } from './channel.ts';
import { type Carried, followChildren, readSettings, restoreEnvironment } from './children.ts';
import { followFiles } from './files.ts';
import { type Report, reporterFor } from './report.ts';
import { followSetup } from './setup.ts';
import { hold } from './spare.ts';
import { followThreads, restoreThread } from './threads.ts';

/** What a thread gets from the one that has started it. */
interface Inherited {
  stem: string;
  carried: Carried;
}

// Deno follows NODE_OPTIONS too, but loads its modules without `fs`, and asks the user before a variable is read.
if (!('deno' in process.versions || 'bun' in process.versions)) {
  if (isMainThread) startInProcess();
  else startInThread(getEnvironmentData(PROBE_VARIABLE) as Inherited | undefined);
}

function startInProcess(): void {
  const { [PROBE_VARIABLE]: stem, [SPARE_VARIABLE]: channel } = process.env;
  if (stem === undefined) return;
  if (identify(['node', ...process.argv.slice(1)]).launcher)
    return channel ? passChannelOn(Number(channel)) : undefined;
  delete process.env[SPARE_VARIABLE];
  const settings = readSettings(stem);
  const carried = restoreEnvironment(settings);
  const report = reporterFor(stem);
  // A spare is made only of the first process, whose log is still empty.
  const isFirst =
    settings.has('warm') && statSync(`${stem}.log`, { throwIfNoEntry: false })?.size === 0;
  report('joined', 'node');
  if (settings.has('imports')) {
    setEnvironmentData(PROBE_VARIABLE, { stem, carried });
    followAll(report, carried);
  }
  try {
    if (channel) hold(new Channel(Number(channel)), report, statSync(`${stem}.settings`).ctimeMs);
  } catch {
    // Whatever goes wrong, a spare must not go on to run the command.
    vanish();
  }
  if (isFirst) followSetup(report);
}

function startInThread(inherited: Inherited | undefined): void {
  if (!inherited) return;
  const report = reporterFor(inherited.stem);
  report('threadJoined', String(threadId));
  restoreThread();
  followAll(report, inherited.carried);
}

function followAll(report: Report, carried: Carried): void {
  followFiles(report);
  followChildren(report, carried);
  followThreads(report);
  syncBuiltinESMExports();
}
