import { bindOn, type Koffi } from '../koffi.ts';

const PR_SET_CHILD_SUBREAPER = 36;
const RLIMIT_LOCKS = 10;
const P_ALL = 0;
const WNOHANG = 1;
const WEXITED = 4;
const WNOWAIT = 0x1000000;
const O_CLOEXEC = 0x80000;
const MFD_CLOEXEC = 1;
const POLLERR_OR_HUP = 8 | 16;

/** The few Linux calls that Node lacks. */
export interface Libc {
  becomeSubreaper(): void;
  /** Returns the pid of a child that has ended, without reaping it. */
  peekZombie(): number | undefined;
  reap(pid: number): void;
  /**
   * Sets the soft limit on file locks. Returns a function that restores the old limit, or undefined
   * if the system refuses.
   */
  setLockLimit(value: number): (() => void) | undefined;
  hasLostReader(fd: number): boolean;
  /** Returns the read end and the write end. */
  openPipe(): [number, number] | undefined;
  /** Opens a file that exists only in memory. */
  openMemoryFile(): number | undefined;
}

let loaded: { libc: Libc | undefined } | undefined;

/** Returns undefined except on 64-bit Linux with the optional koffi package. */
export function loadLibc(): Libc | undefined {
  loaded ??= { libc: bindOn('linux', bind) };
  return loaded.libc;
}

function bind(koffi: Koffi): Libc {
  const libc = koffi.load(null);
  const prctl = libc.func('int prctl(int, ulong, ulong, ulong, ulong)');
  const waitid = libc.func('int waitid(int, int, void *, int)');
  const waitpid = libc.func('int waitpid(int, void *, int)');
  const getrlimit = libc.func('int getrlimit(int, void *)');
  const setrlimit = libc.func('int setrlimit(int, void *)');
  const poll = libc.func('int poll(void *, ulong, int)');
  const pipe2 = libc.func('int pipe2(void *, int)');
  return {
    becomeSubreaper: () => void prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0),
    peekZombie() {
      const siginfo = Buffer.alloc(128);
      waitid(P_ALL, 0, siginfo, WEXITED | WNOHANG | WNOWAIT);
      return siginfo.readInt32LE(16) || undefined;
    },
    reap: (pid) => void waitpid(pid, null, WNOHANG),
    setLockLimit(value) {
      const before = Buffer.alloc(16);
      getrlimit(RLIMIT_LOCKS, before);
      const after = Buffer.from(before);
      after.writeBigUInt64LE(BigInt(value));
      return setrlimit(RLIMIT_LOCKS, after) === 0
        ? () => void setrlimit(RLIMIT_LOCKS, before)
        : undefined;
    },
    hasLostReader(fd) {
      const pollfd = Buffer.alloc(8);
      pollfd.writeInt32LE(fd);
      return poll(pollfd, 1, 0) === 1 && (pollfd.readInt16LE(6) & POLLERR_OR_HUP) !== 0;
    },
    openPipe() {
      const ends = Buffer.alloc(8);
      return pipe2(ends, O_CLOEXEC) === 0 ? [ends.readInt32LE(0), ends.readInt32LE(4)] : undefined;
    },
    openMemoryFile() {
      try {
        const fd = libc.func('int memfd_create(const char *, uint)')('reworker', MFD_CLOEXEC);
        return fd < 0 ? undefined : fd;
      } catch {
        // An old C library lacks this call.
        return undefined;
      }
    },
  };
}
