import { identify, launcherName, type Program, type Setting } from '../runtimes/programs.ts';
import type { Platform, ProcessDetails, ProcessInfo } from './platform.ts';

const MULTIPROCESSING = /from multiprocessing\.(spawn|forkserver) /;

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
  readonly #setting: Setting;
  readonly #details = new Map<number, ProcessDetails>();
  readonly #programs = new Map<number, Program>();

  constructor(members: ProcessInfo[], platform: Pick<Platform, 'inspect'>, setting: Setting = {}) {
    this.members = members;
    this.#platform = platform;
    this.#setting = setting;
  }

  details({ pid }: ProcessInfo): ProcessDetails {
    const details = this.#details.get(pid) ?? this.#platform.inspect(pid, this.#setting.cwd);
    this.#details.set(pid, details);
    return details;
  }

  program(member: ProcessInfo): Program {
    const { argv, cwd = this.#setting.cwd } = this.details(member);
    const program = this.#programs.get(member.pid) ?? identify(argv, { ...this.#setting, cwd });
    this.#programs.set(member.pid, program);
    return program;
  }

  children(parent: ProcessInfo): ProcessInfo[] {
    return this.members.filter(({ ppid }) => ppid === parent.pid);
  }

  descendants(parent: ProcessInfo): ProcessInfo[] {
    return this.children(parent).flatMap((child) => [child, ...this.descendants(child)]);
  }

  /** Within the tree, the nearest first. */
  ancestors(member: ProcessInfo): ProcessInfo[] {
    const parent = this.members.find(({ pid }) => pid === member.ppid);
    return parent ? [parent, ...this.ancestors(parent)] : [];
  }

  /** The leader alone while it lives, since it may still need its helpers; then all that have no parent left. */
  roots(leader: number | undefined): ProcessInfo[] {
    const first = this.members.find(({ pid }) => pid === leader);
    return first
      ? [first]
      : this.members.filter(({ ppid }) => !this.members.some(({ pid }) => pid === ppid));
  }

  /** Looks through launchers. */
  targets(
    roots: ProcessInfo[],
    signal: NodeJS.Signals,
    { signalled, isSpared }: Exceptions = {},
  ): Targets {
    const targets: Targets = { workers: [], launchers: [], readers: [] };
    const visit = (siblings: ProcessInfo[]): void => {
      for (const member of siblings) {
        const isReader = siblings.some((sibling) => this.#feeds(sibling, member));
        if (isReader) targets.readers.push(member);
        if (isReader || isSpared?.(member.pid)) continue;
        const children = this.children(member);
        const looksThrough =
          children.length > 0 &&
          (this.#isDeaf(member, signal) ||
            (!signalled?.has(member.pid) && this.#launches(member, children, signal)));
        if (looksThrough) targets.launchers.push(member);
        else targets.workers.push(member, ...this.#silentCopies(member));
        if (looksThrough) visit(children);
      }
    };
    visit(roots);
    return targets;
  }

  /**
   * The name to give to `--launcher`, if a process looks like one: it has handed its output to another program, which has a
   * handler. That flag would do harm to a worker with a helper such as esbuild, or with a fork of its own.
   */
  possibleLauncher(member: ProcessInfo, signal: NodeJS.Signals): string | undefined {
    const output = this.details(member).descriptor(1);
    const isLaunched = (child: ProcessInfo): boolean => {
      const { catches, descriptor, variable } = this.details(child);
      const isFork = this.#isCopyOf(member, child) || variable('NODE_CHANNEL_FD') !== undefined;
      const handles = catches(signal) === true || this.children(child).some(isLaunched);
      return !isFork && handles && output !== undefined && descriptor(1) === output;
    };
    const program = this.program(member);
    return !program.queue && this.children(member).some(isLaunched)
      ? launcherName(program)
      : undefined;
  }

  #launches(member: ProcessInfo, children: ProcessInfo[], signal: NodeJS.Signals): boolean {
    if (this.#isKnownWorker(member)) return false;
    const { launcher, runtime } = this.program(member);
    if (launcher || children.some((child) => this.#leadsToKnownWorker(child))) return true;
    if (runtime !== 'shell') return false;
    const details = this.details(member);
    // A script with a trap whose commands have no handler (`sleep`, `cp`) is itself the worker. Shells catch SIGINT
    // with or without a trap, so SIGTERM answers for it.
    const probe = signal === 'SIGINT' ? 'SIGTERM' : signal;
    // Between its fork and its exec, a command still shows the shell's argv, or none, and the shell's handlers.
    const isStarting = (child: ProcessInfo): boolean =>
      this.children(child).length === 0 &&
      ['', details.argv.join()].includes(this.details(child).argv.join());
    const handles = (child: ProcessInfo): boolean =>
      (this.details(child).catches(probe) && !isStarting(child)) ||
      this.children(child).some(handles);
    return !details.catches(probe) || children.some(handles);
  }

  #leadsToKnownWorker(member: ProcessInfo): boolean {
    if (this.#isKnownWorker(member)) return true;
    const { launcher, runtime } = this.program(member);
    const passesOn = runtime === 'shell' || launcher !== undefined || this.#mayWrap(member);
    return passesOn && this.children(member).some((child) => this.#leadsToKnownWorker(child));
  }

  #isKnownWorker(member: ProcessInfo): boolean {
    return this.program(member).queue !== undefined && !this.#mayWrap(member);
  }

  /** A project's own `manage.py celery` may start Celery as a child. If Celery runs in it, it catches SIGQUIT. */
  #mayWrap(member: ProcessInfo): boolean {
    return (
      this.program(member).djangoCommand?.includes('celery') === true &&
      !this.details(member).catches('SIGQUIT')
    );
  }

  /** The further workers that a queue has started through Python's multiprocessing, and will not tell of the stop. */
  #silentCopies(member: ProcessInfo): ProcessInfo[] {
    const { queue, args } = this.program(member);
    if (!queue?.hasSilentCopies?.(args)) return [];
    return this.descendants(member).filter(
      (each) => this.#isCopyOf(member, each) && this.details(each).catches('SIGTERM') !== false,
    );
  }

  #isCopyOf(original: ProcessInfo, member: ProcessInfo): boolean {
    const line = this.details(member).argv.join(' ');
    return line === this.details(original).argv.join(' ') || MULTIPROCESSING.test(line);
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
