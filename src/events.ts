/** This number goes up only when an event or a field is removed or changes its meaning. */
export const EVENTS_VERSION = 1;

export interface FileChange {
  /** Relative to reworker's working folder. */
  path: string;
  kind: 'added' | 'changed' | 'removed';
}

/**
 * How a process ended. `status` is `code`, or 128 plus the signal's number if a signal ended it.
 */
export interface Exit {
  code: number | null;
  signal: string | null;
  status: number;
}

/** Why a worker restarts. */
export type Cause = 'change' | 'request' | 'config' | 'spare' | 'step';

/**
 * How reworker has learnt that a run has booted. `probe` means that the worker reported it, and
 * `guess` means that reworker inferred it from the run's CPU use.
 */
export type BootSign = 'output' | 'port' | 'probe' | 'guess';

export interface SpareStatus {
  pid: number;
  warm: boolean;
}

export interface SpareStatuses {
  /** The spare of the option `warm`. */
  spare?: SpareStatus;
  /** The spare of the option `preboot`. It is `warm` once it waits at its gate. */
  preboot?: SpareStatus;
}

/**
 * Something that the worker loads from elsewhere, such as a linked package, an editable install or
 * a folder on PYTHONPATH.
 */
export interface LinkedPackage {
  name: string;
  /** Relative to reworker's working folder. */
  path: string;
  /** The reason why it is not watched. This is absent if it is watched. */
  skipped?: 'outside-watch' | 'no-dependency';
}

export type WarningCode =
  | 'check-writes'
  | 'cold-start'
  | 'compiler'
  | 'config'
  | 'control-socket'
  | 'cut-off'
  | 'no-guardian'
  | 'no-init'
  | 'no-logs'
  | 'no-preboot'
  | 'no-probe'
  | 'no-ps'
  | 'no-signal-handler'
  | 'no-terminal'
  | 'not-applied'
  | 'not-ready'
  | 'nothing-watched'
  | 'orphaned'
  | 'overlap'
  | 'own-reloader'
  | 'port-in-use'
  | 'prompt'
  | 'restart-loop'
  | 'shortage'
  | 'signal-not-relayed'
  | 'skipped-path'
  | 'slow-checks'
  | 'spring'
  | 'unkillable'
  | 'unread-output'
  | 'warm-tracing';

export type NoticeCode =
  | 'already-running'
  | 'detached'
  | 'no-more-overlap'
  | 'second-spare'
  | 'try-fast'
  | 'unknown-compiler';

/** The best spare that a worker gets. A prebooted one falls back on a warm one. */
export interface SpareChoice {
  spare?: 'prebooted' | 'warm';
  /** The worker is a Python script that gets a prebooted spare too, if it passes a gate. */
  mayPreboot?: true;
  whyNoSpare?: string;
}

export type EventBody =
  | { type: 'config'; file: string; reloaded: boolean; workers: string[] }
  | { type: 'watching'; files: number; folders: number; sources: string[] }
  | { type: 'linked'; packages: LinkedPackage[] }
  | { type: 'kept'; workers: string[] }
  | { type: 'polling'; path: string; reason: string }
  | {
      type: 'restarting';
      cause: Cause;
      changes: FileChange[];
      toIgnore?: string;
      step?: string;
      first?: true;
    }
  | { type: 'needs'; workers: string[]; down: string[]; stalePid?: number }
  | { type: 'not-restarting'; changes: FileChange[]; byWorker?: true }
  | { type: 'check-started'; command: string }
  | { type: 'check-cancelled' }
  | { type: 'check-passed'; durationMs: number }
  | ({ type: 'check-failed'; stalePid?: number } & Exit)
  | {
      type: 'syntax-error';
      path: string;
      line?: number;
      error: string;
      stalePid?: number;
      again?: true;
    }
  | { type: 'build-failed'; error: string; stalePid?: number; again?: true }
  | ({ type: 'fast'; overlap: boolean; whyNoOverlap?: string; advice?: string } & SpareChoice)
  | {
      type: 'started';
      pid: number;
      sinceSaveMs?: number;
      warm?: true;
      halfWarm?: true;
      prebooted?: true;
      whyCold?: string;
      whyNotPrebooted?: string;
    }
  | { type: 'warm'; pid: number; preboot?: true }
  | {
      type: 'ready';
      pid: number;
      by: 'spawn' | 'output' | 'port';
      sinceStartMs: number;
      sinceSaveMs?: number;
    }
  | { type: 'booted'; pid: number; by: BootSign; sinceStartMs?: number; sinceSaveMs?: number }
  | { type: 'signalled'; pid: number; signal: string; byOther?: true; runPid?: number }
  | {
      type: 'waiting';
      pids: number[];
      runPid?: number;
      killInMs?: number;
      debugger: boolean;
      atPrompt?: true;
      holdsRestart?: boolean;
      canOverlap?: boolean;
    }
  | {
      type: 'killing';
      pids: number[];
      reason: 'deadline' | 'forced';
      possibleLauncher?: string;
      runPid?: number;
    }
  | ({
      type: 'exited';
      pid: number;
      next: 'wait' | 'restart' | 'exit';
      delayMs?: number;
      besideOld?: true;
      byDesign?: true;
      lastError?: string;
      neededBy?: string[];
    } & Exit)
  | ({ type: 'stopped'; pid: number } & Exit)
  | { type: 'daemons-stopped'; daemons: { pid: number; name: string }[] }
  | { type: 'stop-requested' }
  | { type: 'paused' }
  | { type: 'resumed' }
  | { type: 'debugger'; runtime: 'node' | 'python'; url: string }
  | { type: 'quitting'; signal?: string }
  | { type: 'notice'; code: NoticeCode; message: string }
  | { type: 'warning'; code: WarningCode; message: string }
  | { type: 'failure'; message: string };

export type ReworkerEvent = EventBody & {
  /** Milliseconds since the epoch. */
  time: number;
  /** Absent for the unnamed worker of a plain command, and for events that concern all workers. */
  worker?: string;
};

export type EventOf<Type extends ReworkerEvent['type']> = Extract<ReworkerEvent, { type: Type }>;

export type Emit = (event: EventBody) => void;
