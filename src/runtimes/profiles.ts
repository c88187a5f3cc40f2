import { programOf } from './programs.ts';

/** For a program that has no profile. */
export const USUAL = { signal: 'SIGTERM', timeoutMs: 10_000 } as const;
const QUEUE_TIMEOUT_MS = 60_000;

type Variable = (name: string) => string | undefined;

/** What is known of a queue's worker. Each looks after its own children, and drains on one SIGTERM or SIGINT. */
export interface Profile {
  name: string;
  programs?: RegExp;
  /** Its commands in Django's manage.py. */
  commands?: RegExp;
  timeoutMs: number;
  /** The one to use, where the other of the two signals loses the job. */
  onlySignal?(args: string[], variable: Variable): NodeJS.Signals | undefined;
  /** Sent one by one before SIGKILL, for as long as it lives. */
  lastResort?: NodeJS.Signals[];
}

const ROWS: Omit<Profile, 'timeoutMs'>[] = [
  {
    name: 'Celery',
    programs: /^celeryd?$/,
    commands: /celery/,
    onlySignal: (_args, variable) => (variable('REMAP_SIGTERM') === 'SIGQUIT' ? 'SIGINT' : undefined),
    // It returns its prefetched tasks to the queue as it ends. From 5.5 on, the first two only ask it to.
    lastResort: ['SIGQUIT', 'SIGQUIT', 'SIGQUIT'],
  },
  { name: 'RQ', programs: /^(rq|rqworker)$/, commands: /^rqworker(-pool)?$/ },
  { name: 'Dramatiq', programs: /^dramatiq(-gevent)?$/ },
  {
    name: 'Huey',
    programs: /^huey_consumer$/,
    commands: /^run_huey$/,
    onlySignal: (args) => (/(^| )(-g ?|--graceful-signal[ =])TERM\b/.test(args.join(' ')) ? 'SIGTERM' : 'SIGINT'),
  },
  { name: 'Django tasks', commands: /^db_worker$/ },
  { name: 'arq', programs: /^arq$/ },
  { name: 'taskiq', programs: /^taskiq$/ },
  { name: 'Sidekiq', programs: /^sidekiq$/ },
];

export const PROFILES: Profile[] = ROWS.map((row) => ({ ...row, timeoutMs: QUEUE_TIMEOUT_MS }));

/** The variables that a profile may ask for. */
export const PROFILE_VARIABLES = ['REMAP_SIGTERM'];

export function profileOf(argv: readonly string[]): Profile | undefined {
  const { name } = programOf(argv);
  const command = djangoCommand(argv);
  return PROFILES.find(({ programs, commands }) => (command ? commands?.test(command) : programs?.test(name)));
}

export function isKnownWorker(argv: readonly string[]): boolean {
  return profileOf(argv) !== undefined;
}

/** A project's own `manage.py celery`, which may run Celery in itself or start it as a child. */
export function isCeleryWrapper(argv: readonly string[]): boolean {
  return djangoCommand(argv)?.includes('celery') ?? false;
}

export interface SignalChoice {
  /** What the user has set. */
  signal?: NodeJS.Signals;
  /** What reworker itself was stopped with. */
  asked?: NodeJS.Signals;
}

/** A signal that was asked for is passed on, unless it means "stop" and this worker would lose its job to it. */
export function stopSignal(
  { signal, asked }: SignalChoice,
  argv: readonly string[],
  variable: Variable,
): NodeJS.Signals {
  const only = profileOf(argv)?.onlySignal?.(programOf(argv).args, variable);
  const isReplaced = only !== undefined && (asked === 'SIGTERM' || asked === 'SIGINT');
  return (isReplaced ? undefined : asked) ?? signal ?? only ?? USUAL.signal;
}

export function djangoCommand(argv: readonly string[]): string | undefined {
  const { name, args } = programOf(argv);
  return /^(manage|django|django-admin)$/.test(name) ? args.find((word) => !word.startsWith('-')) : undefined;
}
