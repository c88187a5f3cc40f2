// Node runs this file first, because reworker has named it in NODE_OPTIONS. It hides the agent
// from the worker, and starts the parts of it that reworker has asked for.
import { readFileSync, realpathSync, statSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import threads from 'node:worker_threads';
import { CARRIERS, decoder, PROBE_VARIABLE, SPARE_VARIABLE } from '../probe/protocol.ts';
import { Channel, passChannelOn, vanish } from './channel.ts';
import { type Carried, followChildren } from './children.ts';
import { followCode } from './code.ts';
import { followFiles } from './files.ts';
import { waitAsSpare } from './libraries.ts';
import { attempt, reporterFor } from './probe.ts';
import { followSetup } from './setup.ts';
import { followThreads, restoreThread } from './threads.ts';

// Deno follows NODE_OPTIONS too. But it loads its modules without `fs`, and it asks the user
// before a variable is read.
if (!('deno' in process.versions || 'bun' in process.versions)) {
  if (threads.isMainThread) startInProcess();
  else startInThread(threads.getEnvironmentData(PROBE_VARIABLE) as [string, Carried] | undefined);
}

function startInProcess(): void {
  const { [PROBE_VARIABLE]: stem, [SPARE_VARIABLE]: channel } = process.env;
  const messages = stem && attempt(() => decoder()(readFileSync(`${stem}.settings`)));
  if (!messages) return channel ? vanish() : undefined;
  const settings = new Map(messages.map(([name = '', ...values]) => [name, values]));
  if (isLauncher(settings)) return channel ? passChannelOn(Number(channel)) : undefined;
  delete process.env[SPARE_VARIABLE];
  const [carried, report] = [restoreEnvironment(settings), reporterFor(stem)];
  // Only the first process of a run can be a spare, and it is the one that finds the log empty.
  const isFirst = statSync(`${stem}.log`, { throwIfNoEntry: false })?.size === 0;
  report('joined', 'node');
  if (settings.get('follow')?.includes('files')) followAll(stem, carried);
  try {
    const assumptions = channel ? waitAsSpare(new Channel(Number(channel)), stem) : undefined;
    if (isFirst && settings.get('follow')?.includes('setup')) followSetup(report, assumptions);
    if (settings.get('follow')?.includes('code')) followCode(report);
  } catch {
    // Whatever goes wrong, a spare must not go on to run the command.
    if (channel) vanish();
  }
}

function startInThread(inherited: [stem: string, Carried] | undefined): void {
  if (!inherited) return;
  reporterFor(inherited[0])('thread-joined', String(threads.threadId));
  restoreThread();
  followAll(...inherited);
}

function followAll(stem: string, carried: Carried): void {
  const report = reporterFor(stem);
  threads.setEnvironmentData(PROBE_VARIABLE, [stem, carried]);
  followFiles(report);
  followChildren(report, carried);
  followThreads(report);
  syncBuiltinESMExports();
}

/** A launcher, such as npm or tsx, has to keep the agent's variables and pass them on. */
function isLauncher(settings: Map<string, string[]>): boolean {
  const [pattern, script = ''] = [new RegExp(`${settings.get('node-launchers')}`), process.argv[1]];
  const paths = [script, attempt(() => realpathSync(script)) ?? ''];
  return paths.some((path) => pattern.test(path.replaceAll('\\', '/')));
}

function restoreEnvironment(settings: Map<string, string[]>): Carried {
  return CARRIERS.flatMap((name) => {
    const [value, [withAgent, original] = []] = [process.env[name], settings.get(name)];
    if (value === undefined || withAgent === undefined) return [];
    if (value === withAgent && original === undefined) delete process.env[name];
    else process.env[name] = value.replace(withAgent, () => original ?? '');
    return { name, withAgent: value, shown: process.env[name] };
  });
}
