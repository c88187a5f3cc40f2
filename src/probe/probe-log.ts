import {
  chmodSync,
  closeSync,
  fstatSync,
  mkdtempSync,
  openSync,
  readSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { FileUse } from '../imports/file-use.ts';
import { isNodeWorker, nodeOptionsOf } from '../runtimes/node.ts';
import { launcherNames } from '../runtimes/programs.ts';
import { Boot } from '../spares/warm/setup.ts';
import type { Launch } from '../util/command.ts';
import { packageFile, toPosix } from '../util/paths.ts';
import { isCode } from '../watch/rules/defaults.ts';
import { unseenIn } from './children.ts';
import { ARGV_SEPARATOR, PROBE_VARIABLE, PYTHON_PROBE, type RecordKind } from './protocol.ts';

/** The launch, and the flags that decide what its probes report. */
export interface Equipment {
  launch: Launch;
  imports: boolean;
  warm: boolean;
  preboot: boolean;
}

/** What the probes of one run have reported. `refresh` brings it up to date. */
export class ProbeLog {
  /** The temporary folder of the log. The guardian removes it if reworker is killed. */
  readonly folder: string;
  /** The launch with the probes in it. */
  readonly probedLaunch: Launch;
  /** The runtime of each process that has had the probe, and has not become another program. */
  readonly processes = new Map<number, string>();
  readonly files = new FileUse();
  /** What the first process has imported and set up. Other processes may have forked in between, and do not count. */
  boot = new Boot();
  /** The first program that the run has started, and that can have read the project's files unseen. */
  unseenProgram: string | undefined;
  /** As `unseenProgram`, of those that a spare has started before its gate. No probe of theirs helps the spare. */
  earlyProgram: string | undefined;
  /** When the first process has passed its gate. */
  gateAt: number | undefined;
  /** When the worker has reported the end of its boot, or `promised` if it is going to. */
  bootReport: number | 'promised' | undefined;
  /** Whether the first process has replaced itself with another program. */
  hasFirstLeft = false;
  /** When we last learnt of a process or a module. Absent until a probe has reported. */
  lastLoadAt: number | undefined;
  isLost = false;
  readonly #stem: string;
  /** The threads of which only one of the two records has come. */
  readonly #halfKnownThreads = new Map<string, RecordKind>();
  readonly #launch: Launch;
  #firstPid: number | undefined;
  #offset = 0;
  #isClosed = false;

  /** Returns nothing if no temporary folder is writable and has room. */
  static create(equipment: Equipment): ProbeLog | undefined {
    for (const base of [tmpdir(), '/tmp', '/dev/shm']) {
      let folder: string | undefined;
      try {
        folder = mkdtempSync(join(base, 'reworker-probe-'));
        return new ProbeLog(folder, equipment);
      } catch {
        if (folder) removeFolder(folder);
      }
    }
    return undefined;
  }

  private constructor(folder: string, equipment: Equipment) {
    this.folder = folder;
    // A worker may drop to another user. The folder cannot be listed, so the name is what keeps strangers out.
    this.#stem = join(folder, crypto.randomUUID());
    this.#launch = equipment.launch;
    chmodSync(folder, 0o711);
    this.#write('log', '', 0o622);
    this.probedLaunch = this.#equip(equipment);
  }

  #equip({ launch, imports, warm, preboot }: Equipment): Launch {
    const hasNodeProbe = imports || (warm && isNodeWorker(launch));
    const theirs: NodeJS.ProcessEnv = {
      ...launch.env,
      NODE_OPTIONS: hasNodeProbe ? nodeOptionsOf(launch) : undefined,
    };
    const { PYTHONPATH, NODE_OPTIONS } = theirs;
    const preload = `--require ${JSON.stringify(toPosix(packageFile('dist/bundle/node-probe.cjs')))}`;
    const ours = {
      [PROBE_VARIABLE]: this.#stem,
      PYTHONPATH: [PYTHON_PROBE, PYTHONPATH].filter(Boolean).join(delimiter),
      ...(hasNodeProbe && { NODE_OPTIONS: [preload, NODE_OPTIONS].filter(Boolean).join(' ') }),
    };
    const settings = [
      ['imports', imports ? '' : undefined],
      ['warm', warm ? '' : undefined],
      ['preboot', preboot ? '' : undefined],
      ['launchers', launcherNames().join(' ')],
      ...Object.entries(ours).flatMap(([name, value]) => [
        [`${name}.ours`, value],
        [name, theirs[name]],
      ]),
    ];
    const given = settings.filter(([, value]) => value !== undefined);
    this.#write('settings', `${given.flat().join('\0')}\0`, 0o644);
    return { ...launch, env: { ...launch.env, ...ours } };
  }

  get hasUnseenThread(): boolean {
    return [...this.#halfKnownThreads.values()].includes('thread');
  }

  /** Call this when a spare is let go. Unless it has booted the project, what it has imported so far is not the project's doing. */
  resume(isPrebooted: boolean): void {
    this.refresh();
    if (!isPrebooted) this.boot = new Boot();
    this.lastLoadAt = Date.now();
  }

  refresh(): void {
    if (this.#isClosed) return;
    for (const record of this.#takeNews().split('\0')) {
      const [, kind, pid, detail = '', text = ''] = /^(\w+) (\d+) (\S*) (.*)$/s.exec(record) ?? [];
      if (kind) this.#note(kind as RecordKind, Number(pid), detail, text);
    }
  }

  /** Removes the log's files. What has been read from them stays known. */
  close(): void {
    this.refresh();
    this.#isClosed = true;
    removeFolder(this.folder);
  }

  #note(kind: RecordKind, pid: number, detail: string, text: string): void {
    this.#firstPid ??= pid;
    const isFirst = pid === this.#firstPid;
    switch (kind) {
      case 'joined':
        this.processes.set(pid, detail);
        this.lastLoadAt ??= Date.now();
        return;
      case 'left':
        this.processes.delete(pid);
        this.hasFirstLeft ||= isFirst;
        return;
      case 'starts':
        this.unseenProgram ??= unseenIn(
          text.split(ARGV_SEPARATOR),
          detail === 'probed',
          this.#launch,
        );
        return;
      case 'startsEarly':
        this.earlyProgram ??= unseenIn(text.split(ARGV_SEPARATOR), false, this.#launch);
        return;
      case 'gate':
        this.gateAt ??= Number(detail);
        return;
      case 'booting':
        this.bootReport ??= 'promised';
        return;
      case 'booted':
        this.bootReport = Number(detail);
        return;
      case 'thread':
      case 'threadJoined':
        if (!this.#halfKnownThreads.delete(`${pid} ${detail}`))
          this.#halfKnownThreads.set(`${pid} ${detail}`, kind);
        return;
      case 'read':
      case 'wrote':
      case 'holds':
      case 'listed': {
        const isModule = kind === 'read' && this.processes.get(pid) === 'node' && isCode(text);
        if (isModule && !this.files.hasRead(text)) this.lastLoadAt = Date.now();
        this.files.note(kind, detail, text);
        return;
      }
      default:
        if (isFirst) this.boot.note(kind, detail, text);
        if (kind === 'library' || kind === 'module' || kind === 'linked')
          this.lastLoadAt = Date.now();
    }
  }

  /** Returns the records that have been appended since the last call, without one that is half written. */
  #takeNews(): string {
    let fd: number | undefined;
    try {
      fd = openSync(`${this.#stem}.log`, 'r');
      const buffer = Buffer.allocUnsafe(fstatSync(fd).size - this.#offset);
      const bytes = buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, this.#offset));
      const length = bytes.lastIndexOf(0) + 1;
      this.#offset += length;
      return bytes.toString('utf8', 0, length);
    } catch {
      this.isLost = true;
      return '';
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }

  #write(extension: string, text: string, mode: number): void {
    const path = `${this.#stem}.${extension}`;
    writeFileSync(path, text);
    chmodSync(path, mode);
  }
}

function removeFolder(folder: string): void {
  try {
    rmSync(folder, { recursive: true, force: true });
  } catch {
    // Without a free file descriptor it cannot be listed. A leftover in the temporary folder does no harm.
  }
}
