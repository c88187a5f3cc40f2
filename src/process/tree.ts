import type { Mark, Platform, ProcessInfo } from './platform.ts';

/** Follows the processes of one run: by parent, by session and by mark. */
export class Tree {
  readonly platform: Platform;
  readonly mark: Mark | undefined;
  /** The first process, for as long as it lives. */
  leader: number | undefined;
  /** Members that had ended at the last scan, and that their parent had not reaped. */
  zombies: ProcessInfo[] = [];
  /** Under `--interactive`, the process that leads the run's session in its place. It is no member. */
  holder: number | undefined;
  #firstPid: number | undefined;
  /** The leader's session, for as long as it is known to be ours. */
  #session: number | undefined;
  #members = new Map<number, number>();
  #alive: ProcessInfo[] = [];
  readonly #strangers: Map<number, number>;

  constructor(platform: Platform, mark: Mark | undefined) {
    this.platform = platform;
    this.mark = mark;
    // Whatever ran before the run began cannot belong to it.
    this.#strangers = new Map(platform.seen);
  }

  adopt(leader: number, holder?: number): void {
    this.leader = leader;
    this.holder = holder;
    this.#firstPid = leader;
    this.#session = holder ?? leader;
    this.#alive = [unlisted(leader)];
  }

  hasLeftSession({ pid, session }: ProcessInfo): boolean {
    return pid !== this.#firstPid && session !== (this.holder ?? this.#firstPid);
  }

  /** The members that are alive now. */
  async scan(): Promise<ProcessInfo[]> {
    const { platform } = this;
    if (!platform.refresh) return this.glance();
    await platform.refresh();
    let alive = this.#scanOnce();
    const group = this.#session === undefined ? undefined : -this.#session;
    if (alive.length === 0 && group && platform.exists(group)) {
      const isWhole = await platform.refresh();
      alive = this.#scanOnce();
      // Processes that cannot be listed are one member, which is signalled as a group.
      if (alive.length === 0 && !isWhole && platform.exists(group)) alive = [unlisted(group)];
    }
    return this.#settle(alive);
  }

  /** For those who cannot wait. Where a listing takes long, it has the members of the last scan. */
  glance(): ProcessInfo[] {
    if (this.platform.refresh) return this.#alive;
    const alive = this.#scanOnce();
    // A member may fork and end between the listing and its reading, which hides the child from that one pass.
    return this.#settle(alive.length > 0 ? alive : this.#scanOnce());
  }

  #settle(alive: ProcessInfo[]): ProcessInfo[] {
    // Once a session is empty its number is free, and a stranger may get it.
    if (![...alive, ...this.zombies].some(({ session }) => session === this.#session)) this.#session = undefined;
    this.#alive = alive;
    return alive;
  }

  #scanOnce(): ProcessInfo[] {
    const all = this.#list();
    const found = new Set<ProcessInfo>();
    const unmarked: ProcessInfo[] = [];
    for (const info of all) {
      const verdict = this.#isKnown(info) || (this.mark !== undefined && this.platform.hasMark(info.pid, this.mark));
      if (verdict) found.add(info);
      else if (verdict === false) unmarked.push(info);
    }
    for (const parent of found) {
      for (const info of all) if (info.ppid === parent.pid) found.add(info);
    }

    for (const info of unmarked) if (!found.has(info)) this.#strangers.set(info.pid, info.started);
    for (const pid of this.#strangers.keys()) if (!this.platform.seen.has(pid)) this.#strangers.delete(pid);
    const members = [...found];
    this.#members = new Map(members.map(({ pid, started }) => [pid, started]));
    if (!this.#members.has(this.leader ?? 0)) this.leader = undefined;
    this.zombies = members.filter(({ state }) => state === 'zombie');
    return members.filter(({ state }) => state !== 'zombie');
  }

  #list(): ProcessInfo[] {
    const { leader: pid, platform, mark } = this;
    const all = platform.list(this.#strangers).filter((info) => info.pid !== this.holder);
    // A Job Object's list is exact, and Windows reuses pids at once.
    if (mark?.kind === 'job-object') return all.filter((info) => platform.hasMark(info.pid, mark));
    // Under `hidepid`, /proc leaves out a process that is not dumpable. Our own child needs no proof.
    const isHidden = pid && !all.some((info) => info.pid === pid) && platform.exists(pid);
    return isHidden ? [...all, unlisted(pid)] : all;
  }

  #isKnown({ pid, session, started }: ProcessInfo): boolean {
    return pid === this.leader || session === this.#session || this.#members.get(pid) === started;
  }
}

function unlisted(pid: number): ProcessInfo {
  return { pid, ppid: 0, session: Math.abs(pid), started: 0, state: 'running' };
}
