import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { isNodeWorker, nodeOptionsOf } from '../runtimes/node.ts';
import { launcherNames, nodeLauncherPattern } from '../runtimes/programs.ts';
import type { Launch } from '../util/command.ts';
import { packageFile, toPosix } from '../util/paths.ts';
import { isCode } from '../watch/rules/defaults.ts';
import { decoder, encode, type Follow, PROBE_VARIABLE, type ReportKind } from './protocol.ts';

export const PYTHON_AGENT = packageFile('python/probe');

export interface Report {
  kind: ReportKind;
  pid: number;
  /** Whether it comes from the first process of the run that had an agent. */
  isFirst: boolean;
  fields: string[];
}

/** Puts the agents into one run, and reads what they report. `refresh` takes in what is new. */
export class ProbeLog {
  /** The guardian removes this temporary folder if reworker is killed. */
  readonly folder: string;
  /** Start the run with this launch, which has the agents' variables. */
  readonly probedLaunch: Launch;
  /** The pids of the processes that have an agent. */
  readonly processes = new Set<number>();
  readonly listeners: ((report: Report) => void)[] = [];
  /** When the worker has reported the end of its boot, or `promised` if it is going to. */
  bootReport: number | 'promised' | undefined;
  /** Why a second run could not start beside this one, if the worker has reported that. */
  whyExclusive: string | undefined;
  /** When reworker last learnt of a process or a module. It is absent until an agent reports. */
  lastLoadAt: number | undefined;
  /** An agent removes the log when it cannot write to it, since reports are then missing. */
  isLost = false;
  readonly #stem: string;
  readonly #fd: number;
  readonly #decode = decoder();
  #firstPid: number | undefined;
  #offset = 0;
  #isClosed = false;

  /** Returns nothing if no temporary folder is writable and has room. */
  static create(launch: Launch, follows: Follow[]): ProbeLog | undefined {
    for (const base of [tmpdir(), '/tmp', '/dev/shm']) {
      let folder: string | undefined;
      try {
        folder = fs.mkdtempSync(join(base, 'reworker-probe-'));
        return new ProbeLog(folder, launch, follows);
      } catch {
        if (folder) removeTemporary(folder);
      }
    }
    return undefined;
  }

  private constructor(folder: string, launch: Launch, follows: Follow[]) {
    this.folder = folder;
    // A worker may switch to another user, so anyone may write to the log. Other users cannot
    // list the folder, and so cannot learn this name.
    this.#stem = join(folder, crypto.randomUUID());
    fs.chmodSync(folder, 0o711);
    const hasNode =
      follows.includes('files') ||
      (follows.some((each) => each !== 'gate') && isNodeWorker(launch));
    const NODE_OPTIONS = hasNode ? nodeOptionsOf(launch) : undefined;
    const original: NodeJS.ProcessEnv = { ...launch.env, NODE_OPTIONS };
    const preload = `--require ${JSON.stringify(toPosix(packageFile('dist/bundle/node-probe.cjs')))}`;
    const carriers = {
      [PROBE_VARIABLE]: this.#stem,
      PYTHONPATH: [PYTHON_AGENT, original.PYTHONPATH].filter(Boolean).join(delimiter),
      ...(hasNode && { NODE_OPTIONS: [preload, NODE_OPTIONS].filter(Boolean).join(' ') }),
    };
    const settings = [
      encode('follow', ...follows),
      encode('python-launchers', ...launcherNames()),
      encode('node-launchers', nodeLauncherPattern()),
      ...Object.entries(carriers).map(([name, value]) =>
        encode(name, value, ...[original[name] ?? []].flat()),
      ),
    ];
    this.#write('settings', settings.join(''), 0o644);
    this.#write('log', '', 0o622);
    this.#write('booting', '', 0o644);
    this.#fd = fs.openSync(`${this.#stem}.log`, 'r');
    this.probedLaunch = { ...launch, env: { ...launch.env, ...carriers } };
  }

  refresh(): void {
    if (this.#isClosed) return;
    const { size, nlink } = fs.fstatSync(this.#fd);
    const news = Buffer.allocUnsafe(Math.max(0, size - this.#offset));
    const length = fs.readSync(this.#fd, news, 0, news.length, this.#offset);
    [this.#offset, this.isLost] = [this.#offset + length, nlink === 0];
    for (const [kind, pid, ...fields] of this.#decode(news.subarray(0, length))) {
      this.#firstPid ??= Number(pid);
      const isFirst = Number(pid) === this.#firstPid;
      const report = { kind: kind as ReportKind, pid: Number(pid), isFirst, fields };
      this.#note(report);
      for (const listener of this.listeners) listener(report);
    }
  }

  /** Tells the agent that the run has booted or has had its stop signal, so it need not wait. */
  endBoot(): void {
    removeTemporary(`${this.#stem}.booting`);
  }

  /** Tells a spare's agent that a start waits for it, so that it begins no further import. */
  markNeeded(): void {
    try {
      this.#write('needed', '', 0o644);
    } catch {
      // The spare then finishes its imports first.
    }
  }

  /** Removes the files. What has been read from them stays known. */
  close(): void {
    this.refresh();
    this.#isClosed = true;
    fs.closeSync(this.#fd);
    removeTemporary(this.folder);
  }

  #note({ kind, pid, fields: [detail = ''] }: Report): void {
    if (kind === 'joined') this.processes.add(pid);
    if (kind === 'left') this.processes.delete(pid);
    if (kind === 'booting') this.bootReport ??= 'promised';
    if (kind === 'booted') this.bootReport = Number(detail);
    if (kind === 'exclusive') this.whyExclusive = detail;
    const isLoad = /^(library|linked|module)$/.test(kind) || (kind === 'read' && isCode(detail));
    if (isLoad || !this.lastLoadAt) this.lastLoadAt = Date.now();
  }

  #write(extension: string, text: string, mode: number): void {
    fs.writeFileSync(`${this.#stem}.${extension}`, text);
    fs.chmodSync(`${this.#stem}.${extension}`, mode);
  }
}

export function removeTemporary(path: string): void {
  try {
    fs.rmSync(path, { recursive: true, force: true });
  } catch {
    // Listing a folder takes a free file descriptor. A temporary file that is left does no harm.
  }
}
