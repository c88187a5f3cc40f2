import childProcess from 'node:child_process';
import { readFileSync } from 'node:fs';
import { ARGV_SEPARATOR, CARRIERS } from '../probe/protocol.ts';
import { observe, type Report } from './report.ts';

/** Each variable that carries the probe: its value with the probe, and as the worker sees it. */
export type Carried = Map<string, { ours: string; theirs: string | undefined }>;

/** Takes the probe out of `process.env`. */
export function restoreEnvironment(settings: Map<string, string>): Carried {
  const carried: Carried = new Map();
  for (const name of CARRIERS) {
    const [value, ours, before] = [
      process.env[name],
      settings.get(`${name}.ours`),
      settings.get(name),
    ];
    if (value === undefined || ours === undefined) continue;
    if (value === ours && before === undefined) delete process.env[name];
    else process.env[name] = value.replace(ours, () => before ?? '');
    carried.set(name, { ours: value, theirs: process.env[name] });
  }
  return carried;
}

/** Reports the programs that this thread starts, and hands the probe to those that `fork`, `cluster` and `spawn` start. */
export function followChildren(report: Report, carried: Carried): void {
  const onStart = (argv: unknown[], isProbed: boolean): void =>
    report('starts', isProbed ? 'probed' : 'bare', argv.join(ARGV_SEPARATOR));
  observe(childProcess.ChildProcess.prototype, 'spawn', (options) => {
    const { file, args, envPairs } = options as {
      file: string;
      args: string[];
      envPairs: string[];
    };
    const handedOn = [...carried].filter(([name, { ours, theirs }]) => {
      const at = envPairs.findIndex((pair) => pair.startsWith(`${name}=`));
      const isUnchanged = envPairs[at]?.slice(name.length + 1) === theirs;
      if (isUnchanged) envPairs[at < 0 ? envPairs.length : at] = `${name}=${ours}`;
      return isUnchanged;
    });
    onStart([file, ...args.slice(1)], handedOn.length === CARRIERS.length);
  });
  for (const name of ['spawnSync', 'execFileSync']) {
    observe(childProcess, name, (file, args) =>
      onStart([file, ...(Array.isArray(args) ? args : [])], false),
    );
  }
  observe(childProcess, 'execSync', (line) => onStart(['sh', '-c', line], false));
}

export function readSettings(stem: string): Map<string, string> {
  try {
    const text = readFileSync(`${stem}.settings`, 'utf8');
    return new Map(
      [...text.matchAll(/([^\0]*)\0([^\0]*)\0/g)].map(([, name = '', value = '']) => [name, value]),
    );
  } catch {
    return new Map();
  }
}
