import type { Mark, Platform, ProcessInfo } from './platform.ts';
import type { Follower, ProcessTable } from './process-table.ts';

/** Follows the processes of one run: by parent, by session and by mark. */
export class Tree implements Follower {
  readonly platform: Platform;
  readonly mark: Mark | undefined;
  /** The pid of the run's first process, for as long as that process lives. */
  leader: number | undefined;
  /** Members that had ended at the last scan, and that their parent had not reaped. */
  zombies: ProcessInfo[] = [];
  /**
   * Under `--interactive`, the pid of the holder, which leads the run's session in place of the
   * leader. The holder is not a member of the tree.
   */
  holder: number | undefined;
  #firstPid: number | undefined;
  /** The id of the leader's session, for as long as that id is known to belong to this run. */
  #session: number | undefined;
  /** The start time of each member, by its pid. */
  #members = new Map<number, number>();
  #alive: ProcessInfo[] = [];
  readonly #table: ProcessTable;

  /**
   * Create the tree before its first process is spawned, because the table shows each new process
   * to the trees only once.
   */
  constructor(table: ProcessTable, mark: Mark | undefined) {
    this.platform = table.platform;
    this.mark = mark;
    this.#table = table;
    table.add(this);
  }

  adopt(leader: number, holder?: number): void {
    this.leader = leader;
    this.holder = holder;
    this.#firstPid = leader;
    this.#session = holder ?? leader;
    this.#alive = [placeholderFor(leader)];
  }

  hasLeftSession({ pid, session }: ProcessInfo): boolean {
    return pid !== this.#firstPid && session !== (this.holder ?? this.#firstPid);
  }

  /** The members that are alive now. */
  async scan(): Promise<ProcessInfo[]> {
    let isFresh = await this.#table.scan(this);
    // A member may fork and end after the pids are listed and before it is read. That scan misses
    // the child, so an empty result is checked by a second scan.
    if (this.#alive.length === 0 && (!this.platform.refresh || this.#hasGroup()))
      isFresh = await this.#table.scan(this);
    // If no new listing has arrived, the run's process group stands in as a single member. Its pid
    // is the negated group id, so that a signal to it reaches the whole group.
    if (this.#alive.length === 0 && !isFresh && this.#hasGroup())
      this.#alive = [placeholderFor(-(this.#session ?? 0))];
    return this.#finishScan();
  }

  /**
   * Returns the living members synchronously, for callers that cannot await `scan`. Where listing
   * is slow (macOS), they are the members of the last scan.
   */
  glance(): ProcessInfo[] {
    if (this.platform.refresh) return this.#alive;
    this.#table.scanNow(new Set([this]));
    if (this.#alive.length === 0) this.#table.scanNow(new Set([this]));
    return this.#finishScan();
  }

  /** Call this when all the tree's processes are gone. */
  close(): void {
    this.#table.remove(this);
    this.platform.release(this.mark);
  }

  mayOwn(info: ProcessInfo): boolean {
    return this.#members.has(info.ppid) || info.ppid === this.leader || this.#isMember(info);
  }

  update(listed: ProcessInfo[]): void {
    const all = this.#candidates(listed);
    const found = new Set(all.filter((info) => this.#isMember(info)));
    for (const parent of found) {
      for (const info of all) if (info.ppid === parent.pid) found.add(info);
    }
    const members = [...found];
    this.#members = new Map(members.map(({ pid, started }) => [pid, started]));
    if (!this.#members.has(this.leader ?? 0)) this.leader = undefined;
    this.zombies = members.filter(({ state }) => state === 'zombie');
    this.#alive = members.filter(({ state }) => state !== 'zombie');
  }

  keepLastKnown(): void {
    this.#alive = this.#alive.filter(({ pid }) => this.platform.exists(pid));
  }

  #finishScan(): ProcessInfo[] {
    // Once a session is empty its id is free, and an unrelated process may get it.
    const isInUse = [...this.#alive, ...this.zombies].some(
      ({ session }) => session === this.#session,
    );
    if (!isInUse) this.#session = undefined;
    return this.#alive;
  }

  #hasGroup(): boolean {
    return this.#session !== undefined && this.platform.exists(-this.#session);
  }

  /**
   * The listed processes, and the members that the listing has left out because they are not new.
   */
  #candidates(listed: ProcessInfo[]): ProcessInfo[] {
    const { leader, platform, mark } = this;
    // Only the Job Object's list is used, because it is exact and Windows reuses pids at once.
    if (mark?.kind === 'job-object')
      return listed.filter((info) => platform.hasMark(info.pid, mark));
    const all = new Map(listed.map((info) => [info.pid, info]));
    for (const pid of [...this.#members.keys(), ...(leader ? [leader] : [])]) {
      const info = all.get(pid) ?? platform.read?.(pid);
      if (info) all.set(pid, info);
    }
    // Under `hidepid`, /proc leaves out a process that is not dumpable. The leader was spawned for
    // this run, so it counts as a member for as long as it exists.
    if (leader && !all.has(leader) && platform.exists(leader))
      all.set(leader, placeholderFor(leader));
    return [...all.values()].filter(({ pid }) => pid !== this.holder);
  }

  #isMember({ pid, session, started }: ProcessInfo): boolean {
    if (pid === this.leader || session === this.#session || this.#members.get(pid) === started)
      return true;
    return this.mark !== undefined && this.platform.hasMark(pid, this.mark);
  }
}

function placeholderFor(pid: number): ProcessInfo {
  return { pid, ppid: 0, session: Math.abs(pid), started: 0, state: 'running' };
}
