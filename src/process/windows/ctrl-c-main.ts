// This program takes pids as its arguments. It raises Ctrl-C on the console of the first one that
// has a console, and prints the pids that received it. It is a separate program because a process
// must leave its own console to do that.
import { writeSync } from 'node:fs';
import { loadKernel32 } from './kernel32.ts';

const kernel32 = loadKernel32();

for (const pid of process.argv.slice(2)) {
  const pids = kernel32?.joinConsole(Number(pid));
  // reworker's own console is skipped, because Ctrl-C there would also reach the user's shell.
  if (!pids || pids.includes(process.ppid) || !kernel32?.raiseCtrlC()) continue;
  writeSync(1, pids.join(' '));
  break;
}
