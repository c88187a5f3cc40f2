import { isCeleryWrapper, isKnownWorker } from '../runtimes/profiles.ts';
import { isLauncher, isShell } from '../runtimes/programs.ts';
import type { Platform, ProcessDetails, ProcessInfo } from './platform.ts';

export interface Targets {
  /** The processes that do the work, and so should get the signal. */
  workers: ProcessInfo[];
  /** The processes above them, which only wait. */
  launchers: ProcessInfo[];
  /** Those that read a worker's output from a pipe, and must outlive it. */
  readers: ProcessInfo[];
}

export interface Exceptions {
  /** These are left to deal with their children themselves. */
  signalled?: ReadonlySet<number>;
  /** These are left out, with all below them. */
  isSpared?: (pid: number) => boolean;
}

/** One scan of a tree, and who is who in it. */
export class TreeScan {
  readonly members: ProcessInfo[];
  readonly #platform: Pick<Platform, 'inspect'>;
  readonly #details = new Map<number, ProcessDetails>();

  constructor(members: ProcessInfo[], platform: Pick<Platform, 'inspect'>) {
    this.members = members;
    this.#platform = platform;
  }

  details({ pid }: ProcessInfo): ProcessDetails {
    const details = this.#details.get(pid) ?? this.#platform.inspect(pid);
    this.#details.set(pid, details);
    return details;
  }

  children(parent: ProcessInfo): ProcessInfo[] {
    return this.members.filter(({ ppid }) => ppid === parent.pid);
  }

  /** Within the tree, the nearest first. */
  ancestors(member: ProcessInfo): ProcessInfo[] {
    const parent = this.members.find(({ pid }) => pid === member.ppid);
    return parent ? [parent, ...this.ancestors(parent)] : [];
  }

  /** The leader alone while it lives, since it may still need its helpers; then all that have no parent left. */
  roots(leader: number | undefined): ProcessInfo[] {
    const first = this.members.find(({ pid }) => pid === leader);
    return first ? [first] : this.members.filter(({ ppid }) => !this.members.some(({ pid }) => pid === ppid));
  }

  /** Looks through launchers. */
  targets(roots: ProcessInfo[], signal: NodeJS.Signals, { signalled, isSpared }: Exceptions = {}): Targets {
    const targets: Targets = { workers: [], launchers: [], readers: [] };
    const visit = (siblings: ProcessInfo[]): void => {
      for (const member of siblings) {
        const isReader = siblings.some((sibling) => this.#feeds(sibling, member));
        if (isReader) targets.readers.push(member);
        if (isReader || isSpared?.(member.pid)) continue;
        const children = this.children(member);
        const looksThrough =
          children.length > 0 &&
          (this.#isDeaf(member, signal) || (!signalled?.has(member.pid) && this.#launches(member, children, signal)));
        (looksThrough ? targets.launchers : targets.workers).push(member);
        if (looksThrough) visit(children);
      }
    };
    visit(roots);
    return targets;
  }

  #launches(member: ProcessInfo, children: ProcessInfo[], signal: NodeJS.Signals): boolean {
    const details = this.details(member);
    if (isKnownWorker(details.argv) && !this.#mayWrap(member)) return false;
    if (isLauncher(details.argv) || children.some((child) => this.#leadsToKnownWorker(child))) return true;
    if (!isShell(details.argv)) return false;
    // A script with a trap whose commands have no handler (`sleep`, `cp`) is itself the worker. Shells catch SIGINT
    // with or without a trap, so SIGTERM answers for it.
    const probe = signal === 'SIGINT' ? 'SIGTERM' : signal;
    // Between its fork and its exec, a command still shows the shell's argv, or none, and the shell's handlers.
    const isStarting = (child: ProcessInfo): boolean =>
      this.children(child).length === 0 && ['', details.argv.join()].includes(this.details(child).argv.join());
    const handles = (child: ProcessInfo): boolean =>
      (this.details(child).catches(probe) && !isStarting(child)) || this.children(child).some(handles);
    return !details.catches(probe) || children.some(handles);
  }

  #leadsToKnownWorker(member: ProcessInfo): boolean {
    const { argv } = this.details(member);
    if (isKnownWorker(argv) && !this.#mayWrap(member)) return true;
    const passesOn = isShell(argv) || isLauncher(argv) || this.#mayWrap(member);
    return passesOn && this.children(member).some((child) => this.#leadsToKnownWorker(child));
  }

  /** A process in which Celery itself runs has its handler for SIGQUIT. */
  #mayWrap(member: ProcessInfo): boolean {
    const details = this.details(member);
    return isCeleryWrapper(details.argv) && !details.catches('SIGQUIT');
  }

  #isDeaf(member: ProcessInfo, signal: NodeJS.Signals): boolean {
    return this.details(member).ignores(signal) && this.details(member).ignores('SIGTERM');
  }

  #feeds(producer: ProcessInfo, consumer: ProcessInfo): boolean {
    if (producer === consumer) return false;
    const input = this.details(consumer).descriptor(0);
    return input?.startsWith('pipe:') === true && input === this.details(producer).descriptor(1);
  }
}
