// Under --debug, NODE_OPTIONS loads this script into every Node process of a run. The first process
// that is not a launcher opens the inspector. It also restores the environment, so that its own
// children do not load this script.
import inspector from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import { identify } from '../runtimes/programs.ts';
import { PRELOAD_VARIABLE, type PreloadSettings } from './preload-settings.ts';

const settings: PreloadSettings | null = JSON.parse(process.env[PRELOAD_VARIABLE] || 'null');

if (settings && isMainThread && !identify(['node', ...process.argv.slice(1)], settings).launcher) {
  const { port, waits, nodeOptions } = settings;
  delete process.env[PRELOAD_VARIABLE];
  if (nodeOptions === undefined) delete process.env.NODE_OPTIONS;
  else process.env.NODE_OPTIONS = nodeOptions;
  if (inspector.url()) inspector.close();
  inspector.open(port, '127.0.0.1');
  if (waits && inspector.url()) inspector.waitForDebugger();
}
