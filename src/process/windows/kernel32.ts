import { bindOn, type Koffi } from '../koffi.ts';

const EXTENDED_LIMITS = 9;
const PROCESS_ID_LIST = 3;
const KILL_ON_JOB_CLOSE = 0x2000;
const TERMINATE_AND_SET_QUOTA = 0x0001 | 0x0100;
const QUERY_LIMITED_INFORMATION = 0x1000;
const CTRL_C_EVENT = 0;
const MAX_PROCESSES = 4096;

/** The few Windows calls that Node lacks. A `job` here is the handle of a Job Object. */
export interface Kernel32 {
  /**
   * Creates a Job Object. Its processes are killed when the handle is closed, which also happens
   * when reworker dies.
   */
  createJob(): number | undefined;
  assign(job: number, pid: number): boolean;
  processesOf(job: number): number[];
  terminate(job: number): void;
  close(job: number): void;
  imageOf(pid: number): string | undefined;
  /**
   * Moves the calling process to the console of `pid`, and returns the other pids on that console.
   */
  joinConsole(pid: number): number[] | undefined;
  /** Raises Ctrl-C for every process on the caller's console, except the caller itself. */
  raiseCtrlC(): boolean;
}

export function loadKernel32(): Kernel32 | undefined {
  return bindOn('win32', bind);
}

function bind(koffi: Koffi): Kernel32 {
  const dll = koffi.load('kernel32.dll');
  const createJob = dll.func('intptr CreateJobObjectW(void *, void *)');
  const setJob = dll.func('int SetInformationJobObject(intptr, int, void *, uint32)');
  const queryJob = dll.func('int QueryInformationJobObject(intptr, int, void *, uint32, void *)');
  const assign = dll.func('int AssignProcessToJobObject(intptr, intptr)');
  const terminate = dll.func('int TerminateJobObject(intptr, uint32)');
  const open = dll.func('intptr OpenProcess(uint32, int, uint32)');
  const close = dll.func('int CloseHandle(intptr)');
  const queryImage = dll.func('int QueryFullProcessImageNameW(intptr, uint32, void *, void *)');
  const freeConsole = dll.func('int FreeConsole()');
  const attachConsole = dll.func('int AttachConsole(uint32)');
  const listConsole = dll.func('uint32 GetConsoleProcessList(void *, uint32)');
  const setHandler = dll.func('int SetConsoleCtrlHandler(void *, int)');
  const raise = dll.func('int GenerateConsoleCtrlEvent(uint32, uint32)');

  const withProcess = (pid: number, rights: number, call: (handle: number) => number): boolean => {
    const handle = open(rights, 0, pid);
    if (!handle) return false;
    const result = call(handle);
    close(handle);
    return result !== 0;
  };
  return {
    createJob() {
      const job = createJob(null, null);
      if (!job) return undefined;
      const limits = Buffer.alloc(144);
      limits.writeUInt32LE(KILL_ON_JOB_CLOSE, 16);
      setJob(job, EXTENDED_LIMITS, limits, limits.length);
      return job;
    },
    assign: (job, pid) =>
      withProcess(pid, TERMINATE_AND_SET_QUOTA, (handle) => assign(job, handle)),
    processesOf(job) {
      const list = Buffer.alloc(8 + 8 * MAX_PROCESSES);
      queryJob(job, PROCESS_ID_LIST, list, list.length, null);
      return Array.from({ length: list.readUInt32LE(4) }, (_, index) =>
        list.readUInt32LE(8 + 8 * index),
      );
    },
    terminate: (job) => void terminate(job, 1),
    close: (job) => void close(job),
    imageOf(pid) {
      const [name, length] = [Buffer.alloc(2048), Buffer.alloc(4)];
      length.writeUInt32LE(name.length / 2);
      const isKnown = withProcess(pid, QUERY_LIMITED_INFORMATION, (handle) =>
        queryImage(handle, 0, name, length),
      );
      return isKnown ? name.toString('utf16le', 0, 2 * length.readUInt32LE()) : undefined;
    },
    joinConsole(pid) {
      freeConsole();
      if (!attachConsole(pid)) return undefined;
      const list = Buffer.alloc(4 * MAX_PROCESSES);
      const length = Math.min(listConsole(list, MAX_PROCESSES), MAX_PROCESSES);
      return Array.from({ length }, (_, index) => list.readUInt32LE(4 * index)).filter(
        (each) => each !== process.pid,
      );
    },
    raiseCtrlC: () => setHandler(null, 1) !== 0 && raise(CTRL_C_EVENT, 0) !== 0,
  };
}
