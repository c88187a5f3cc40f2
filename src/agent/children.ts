// Reports the programs that this thread starts, and passes the agent on to those that `fork`,
// `cluster` and `spawn` start.
import childProcess from 'node:child_process';
import { CARRIERS } from '../probe/protocol.ts';
import { observe, type Reporter } from './probe.ts';

/** The variables that bring the agent in, each with its real value and the one the worker sees. */
export type Carried = { name: string; withAgent: string; shown: string | undefined }[];

export function followChildren(report: Reporter, carried: Carried): void {
  const onStart = (argv: unknown[], isProbed = false): void =>
    report('starts', isProbed ? 'probed' : 'bare', ...argv.map(String));
  observe(childProcess.ChildProcess.prototype, 'spawn', (options) => {
    const { file, args, envPairs } = options as Record<'args' | 'envPairs', string[]> & {
      file: string;
    };
    const passedOn = carried.filter(({ name, withAgent, shown }) => {
      const at = envPairs.findIndex((pair) => pair.startsWith(`${name}=`));
      const isUnchanged = envPairs[at]?.slice(name.length + 1) === shown;
      if (isUnchanged) envPairs[at < 0 ? envPairs.length : at] = `${name}=${withAgent}`;
      return isUnchanged;
    });
    onStart([file, ...args.slice(1)], passedOn.length === CARRIERS.length);
  });
  for (const name of ['spawnSync', 'execFileSync']) {
    observe(childProcess, name, (file, args) =>
      onStart([file].concat(Array.isArray(args) ? args : [])),
    );
  }
  observe(childProcess, 'execSync', (line) => onStart(['sh', '-c', line]));
}
