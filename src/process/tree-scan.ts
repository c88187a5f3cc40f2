import { identify, launcherName, type Program, type Setting } from '../runtimes/programs.ts';
import type { Platform, ProcessDetails, ProcessInfo } from './platform.ts';

const MULTIPROCESSING = /from multiprocessing\.(spawn|forkserver) /;

export interface Targets {
  /** The processes that do the work, and so should get the signal. */
  workers: ProcessInfo[];
  /** The processes above the workers, which only wait for them. */
  launchers: ProcessInfo[];
  /** The processes that read a worker's output from a pipe, and so must outlive the worker. */
  readers: ProcessInfo[];
}

export interface TargetExceptions {
  /**
   * Processes that have had their signal. They are left to stop their own children, and are not
   * looked through unless they ignore the signal.
   */
  signalled?: ReadonlySet<number>;
  /** Picks the processes to leave out, together with their descendants. */
  isSkipped?: (pid: number) => boolean;
}

/** One scan of a tree's processes, which tells the workers from their launchers and helpers. */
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

  /** Returns the member's ancestors within the tree, the nearest first. */
  ancestors(member: ProcessInfo): ProcessInfo[] {
    const parent = this.members.find(({ pid }) => pid === member.ppid);
    return parent ? [parent, ...this.ancestors(parent)] : [];
  }

  /**
   * Returns the processes at which the search for workers begins. While the leader lives it is the
   * only one, because it may still need its helpers. After that, they are all the members that have
   * no parent in the tree.
   */
  roots(leader: number | undefined): ProcessInfo[] {
    const first = this.members.find(({ pid }) => pid === leader);
    return first
      ? [first]
      : this.members.filter(({ ppid }) => !this.members.some(({ pid }) => pid === ppid));
  }

  /**
   * Finds the workers, starting at `roots`. A launcher is looked through, which means that the
   * search skips it and goes on to its children.
   */
  targets(
    roots: ProcessInfo[],
    signal: NodeJS.Signals,
    { signalled, isSkipped }: TargetExceptions = {},
  ): Targets {
    const targets: Targets = { workers: [], launchers: [], readers: [] };
    const visit = (siblings: ProcessInfo[]): void => {
      for (const member of siblings) {
        const isReader = siblings.some((sibling) => this.#pipesInto(sibling, member));
        if (isReader) targets.readers.push(member);
        if (isReader || isSkipped?.(member.pid)) continue;
        const children = this.children(member);
        const looksThrough =
          children.length > 0 &&
          (this.#ignoresStop(member, signal) ||
            (!signalled?.has(member.pid) && this.#actsAsLauncher(member, children, signal)));
        if (looksThrough) targets.launchers.push(member);
        else targets.workers.push(member, ...this.#silentCopies(member));
        if (looksThrough) visit(children);
      }
    };
    visit(roots);
    return targets;
  }

  /**
   * Returns the name to suggest for `--launcher`, if the process looks like a launcher: it shares
   * its stdout with a different program below it, which has a signal handler. The test is strict
   * because that flag would harm a worker that has a helper such as esbuild, or a fork of its own.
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

  #actsAsLauncher(member: ProcessInfo, children: ProcessInfo[], signal: NodeJS.Signals): boolean {
    if (this.#isKnownWorker(member)) return false;
    const { launcher, runtime } = this.program(member);
    if (launcher || children.some((child) => this.#leadsToKnownWorker(child))) return true;
    if (runtime !== 'shell') return false;
    const details = this.details(member);
    // A shell script is itself the worker if it has a trap and its commands (`sleep`, `cp`) have no
    // handler. Shells catch SIGINT with or without a trap, so SIGTERM is tested in its place.
    const trapSignal = signal === 'SIGINT' ? 'SIGTERM' : signal;
    // Between its fork and its exec, a command still shows the shell's handlers, and either the
    // shell's argv or none.
    const isStarting = (child: ProcessInfo): boolean =>
      this.children(child).length === 0 &&
      ['', details.argv.join()].includes(this.details(child).argv.join());
    const handles = (child: ProcessInfo): boolean =>
      (this.details(child).catches(trapSignal) && !isStarting(child)) ||
      this.children(child).some(handles);
    return !details.catches(trapSignal) || children.some(handles);
  }

  #leadsToKnownWorker(member: ProcessInfo): boolean {
    if (this.#isKnownWorker(member)) return true;
    const { launcher, runtime } = this.program(member);
    const mayLaunch = runtime === 'shell' || launcher !== undefined || this.#mayWrapCelery(member);
    return mayLaunch && this.children(member).some((child) => this.#leadsToKnownWorker(child));
  }

  #isKnownWorker(member: ProcessInfo): boolean {
    return this.program(member).queue !== undefined && !this.#mayWrapCelery(member);
  }

  /**
   * Whether the process may be only a wrapper around Celery. A project's own `manage.py celery` may
   * start Celery as a child. If Celery runs in the process itself, the process catches SIGQUIT.
   */
  #mayWrapCelery(member: ProcessInfo): boolean {
    return (
      this.program(member).djangoCommand?.includes('celery') === true &&
      !this.details(member).catches('SIGQUIT')
    );
  }

  /**
   * Returns the extra workers that a queue has started through Python's multiprocessing. The queue
   * does not pass its stop signal on to them, so they need their own.
   */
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

  #ignoresStop(member: ProcessInfo, signal: NodeJS.Signals): boolean {
    return this.details(member).ignores(signal) && this.details(member).ignores('SIGTERM');
  }

  #pipesInto(producer: ProcessInfo, consumer: ProcessInfo): boolean {
    if (producer === consumer) return false;
    const input = this.details(consumer).descriptor(0);
    return input?.startsWith('pipe:') === true && input === this.details(producer).descriptor(1);
  }
}
