import type { Mark, Platform, ProcessInfo } from './platform.ts';

/** Follows the processes of one run: by parent, by session and by mark. */
export class Tree {
  readonly platform: Platform;
  readonly mark: Mark | undefined;
  /** The first process, for as long as it lives. */
  leader: number | undefined;
  /** Members that had ended at the last scan, and that their parent had not reaped. */
  zombies: ProcessInfo[] = [];
  #firstPid: number | undefined;
  /** The leader's session, for as long as it is known to be ours. */
  #session: number | undefined;
  #members = new Map<number, number>();
  readonly #strangers: Map<number, number>;

  constructor(platform: Platform, mark: Mark | undefined) {
    this.platform = platform;
    this.mark = mark;
    // Whatever ran before the run began cannot belong to it.
    this.#strangers = new Map(platform.seen);
  }

  adopt(leader: number): void {
    this.leader = leader;
    this.#firstPid = leader;
    this.#session = leader;
  }

  hasLeftSession({ pid, session }: ProcessInfo): boolean {
    return pid !== this.#firstPid && session !== this.#firstPid;
  }

  /** The members that are alive now. */
  scan(): ProcessInfo[] {
    let alive = this.#scanOnce();
    // A member may fork and end between the listing and its reading, which hides the child from that one pass.
    if (alive.length === 0) alive = this.#scanOnce();
    // Once a session is empty its number is free, and a stranger may get it.
    if (![...alive, ...this.zombies].some(({ session }) => session === this.#session)) this.#session = undefined;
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
    const { leader: pid, platform } = this;
    const all = platform.list(new Set([...this.#members.keys(), ...(pid ? [pid] : [])]), this.#strangers);
    // Under `hidepid`, /proc leaves out a process that is not dumpable. Our own child needs no proof.
    const isHidden = pid && !all.some((info) => info.pid === pid) && platform.exists(pid);
    return isHidden ? [...all, { pid, ppid: 0, session: pid, started: 0, state: 'running' }] : all;
  }

  #isKnown({ pid, session, started }: ProcessInfo): boolean {
    return pid === this.leader || session === this.#session || this.#members.get(pid) === started;
  }
}
