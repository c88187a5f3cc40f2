import type { Mark, Platform, ProcessInfo } from './platform.ts';
import type { Follower, ProcessTable } from './process-table.ts';

/** Follows the processes of one run: by parent, by session and by mark. */
export class Tree implements Follower {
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
  /** The start time of each member, by its pid. */
  #members = new Map<number, number>();
  #alive: ProcessInfo[] = [];
  readonly #table: ProcessTable;

  /** Make the tree before its first process is spawned, since the table shows each process only once. */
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
    this.#alive = [unlisted(leader)];
  }

  hasLeftSession({ pid, session }: ProcessInfo): boolean {
    return pid !== this.#firstPid && session !== (this.holder ?? this.#firstPid);
  }

  /** The members that are alive now. */
  async scan(): Promise<ProcessInfo[]> {
    let isWhole = await this.#table.scan(this);
    // A member may fork and end between the listing and its reading, which hides the child from that one scan.
    if (this.#alive.length === 0 && (!this.platform.refresh || this.#hasGroup()))
      isWhole = await this.#table.scan(this);
    // Processes that cannot be listed count as one member. Its pid is their group's number negated, so a signal reaches them all.
    if (this.#alive.length === 0 && !isWhole && this.#hasGroup())
      this.#alive = [unlisted(-(this.#session ?? 0))];
    return this.#settle();
  }

  /** For those who cannot wait. Where a listing takes long, it has the members of the last scan. */
  glance(): ProcessInfo[] {
    if (this.platform.refresh) return this.#alive;
    this.#table.scanNow(new Set([this]));
    if (this.#alive.length === 0) this.#table.scanNow(new Set([this]));
    return this.#settle();
  }

  /** Call this when all its processes are gone. */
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

  #settle(): ProcessInfo[] {
    // Once a session is empty its number is free, and a stranger may get it.
    const isInUse = [...this.#alive, ...this.zombies].some(
      ({ session }) => session === this.#session,
    );
    if (!isInUse) this.#session = undefined;
    return this.#alive;
  }

  #hasGroup(): boolean {
    return this.#session !== undefined && this.platform.exists(-this.#session);
  }

  /** The listed processes, and the members that the listing has left out because they are not new. */
  #candidates(listed: ProcessInfo[]): ProcessInfo[] {
    const { leader, platform, mark } = this;
    // A Job Object's list is exact, and Windows reuses pids at once.
    if (mark?.kind === 'job-object')
      return listed.filter((info) => platform.hasMark(info.pid, mark));
    const all = new Map(listed.map((info) => [info.pid, info]));
    for (const pid of [...this.#members.keys(), ...(leader ? [leader] : [])]) {
      const info = all.get(pid) ?? platform.read?.(pid);
      if (info) all.set(pid, info);
    }
    // Under `hidepid`, /proc leaves out a process that is not dumpable. Our own child needs no proof.
    if (leader && !all.has(leader) && platform.exists(leader)) all.set(leader, unlisted(leader));
    return [...all.values()].filter(({ pid }) => pid !== this.holder);
  }

  #isMember({ pid, session, started }: ProcessInfo): boolean {
    if (pid === this.leader || session === this.#session || this.#members.get(pid) === started)
      return true;
    return this.mark !== undefined && this.platform.hasMark(pid, this.mark);
  }
}

function unlisted(pid: number): ProcessInfo {
  return { pid, ppid: 0, session: Math.abs(pid), started: 0, state: 'running' };
}
