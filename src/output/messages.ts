import {
  EVENTS_VERSION,
  type EventOf,
  type Exit,
  type FileChange,
  type LinkedPackage,
  type ReworkerEvent,
} from '../events.ts';
import { count, formatDuration } from '../util/text.ts';
import { isAboutPortOrLock } from './last-error.ts';

export type Level = 'debug' | 'info' | 'warn' | 'error';

/** An event as `--log-format json` prints it. */
export type LogRecord = ReworkerEvent & { v: number; level: Level; message: string };

export function recordOf(event: ReworkerEvent): LogRecord {
  const [level, message] = describeEvent(event);
  return { v: EVENTS_VERSION, level, ...event, message };
}

/** Returns an event's log level and its message. */
function describeEvent(event: ReworkerEvent): [Level, string] {
  switch (event.type) {
    case 'config':
      return [
        'info',
        join(`${event.reloaded ? 'reloaded' : 'using'} ${event.file}`, event.workers.join(', ')),
      ];
    case 'watching':
      return ['info', `watching ${count(event.files, 'file')}`];
    case 'linked':
      return ['info', describeLinks(event.packages)];
    case 'kept':
      return ['info', join(`not restarted on saves: ${event.workers.join(', ')}`, 'see --keep')];
    case 'polling':
      return [
        'info',
        `polling ${event.path === '.' ? 'the working folder' : event.path}: ${event.reason}`,
      ];
    case 'restarting': {
      const advice = event.toIgnore ? `if that is only data, add --ignore "${event.toIgnore}"` : '';
      return ['info', join(describeCause(event), event.first ? 'starting' : 'restarting', advice)];
    }
    case 'needs': {
      const down =
        event.down.length > 0
          ? `${list(event.down)} ${event.down.length > 1 ? 'are' : 'is'} down`
          : '';
      const stale = down && event.stalePid ? `pid ${event.stalePid} IS STILL RUNNING OLD CODE` : '';
      return [down ? 'warn' : 'info', join(`waiting for ${list(event.workers)}`, down, stale)];
    }
    case 'not-restarting': {
      const why = event.byWorker ? 'written by the worker' : 'not loaded by the worker';
      return ['debug', join(describeChanges(event.changes), `${why}, so no restart`)];
    }
    case 'warm':
      return ['debug', `the spare, pid ${event.pid}, is ${event.preboot ? 'prebooted' : 'warm'}`];
    case 'check-started':
      return ['info', `checking: ${event.command}`];
    case 'check-cancelled':
      return ['info', 'check cancelled'];
    case 'check-passed':
      return ['info', `check passed in ${formatDuration(event.durationMs)}`];
    case 'check-failed': {
      const advice =
        event.status === 127
          ? 'a command was not found: check PATH, or put npx before it'
          : 'fix it and save';
      return ['error', join(`CHECK FAILED (${describeExit(event)})`, whatRuns(event), advice)];
    }
    case 'syntax-error': {
      const restart = quoteCommand('restart', event.worker);
      const orElse = event.again ? `, or run ${restart} if that file is no longer used` : '';
      return [
        'error',
        join(describeSyntaxError(event), whatRuns(event), `fix it and save${orElse}`),
      ];
    }
    case 'build-failed':
      return ['error', join('BUILD FAILED', whatRuns(event), 'fix it and save')];
    case 'fast':
      return ['info', describeFast(event)];
    case 'started':
      return ['info', join(`started pid ${event.pid}`, ...describeOrigin(event))];
    case 'ready': {
      const message = join(`ready in ${formatDuration(event.sinceStartMs)}`, afterSave(event));
      return [event.by === 'spawn' ? 'debug' : 'info', message];
    }
    case 'booted':
      return describeBoot(event);
    case 'signalled':
      if (event.byOther)
        return [
          'debug',
          `${describePids([event.pid], event.runPid)} has had ${event.signal} already, along with reworker`,
        ];
      return ['debug', `sent ${event.signal} to ${describePids([event.pid], event.runPid)}`];
    case 'waiting': {
      const deadline =
        event.killInMs === undefined
          ? 'no deadline'
          : `killed in ${Math.round(event.killInMs / 1000)}s`;
      const debuggerAdvice = event.debugger
        ? 'if it is paused, it is waiting on the debugger: resume it'
        : '';
      const prompt = event.atPrompt
        ? 'it is waiting for keys, as at a prompt of pdb, which SIGINT also brings back: answer it'
        : '';
      const now = quoteCommand('restart --now', event.worker);
      const skipAdvice = event.holdsRestart
        ? `to skip the wait, use ${event.canOverlap ? '--overlap (if two can run at once) or ' : ''}${now}`
        : '';
      return [
        'info',
        join(
          `waiting for ${describePids(event.pids, event.runPid)} to finish (${deadline})`,
          debuggerAdvice,
          prompt,
          skipAdvice,
        ),
      ];
    }
    case 'killing': {
      const isForced = event.reason === 'forced';
      const what = `killing ${describePids(event.pids, event.runPid)}: ${isForced ? 'as asked' : 'the deadline has passed'}`;
      const name = event.possibleLauncher;
      const advice = join(
        'longer jobs need a longer --stop-timeout',
        name ? `if ${name} is only a launcher, add --launcher ${name}` : '',
      );
      return ['warn', join(what, 'the current job may be lost', isForced ? '' : advice)];
    }
    case 'exited': {
      if (event.neededBy && event.next === 'wait') return describeEndOfStep(event, event.neededBy);
      const conflict = isAboutPortOrLock(event.lastError)
        ? ', which may own a port or a lock that it needs'
        : '';
      const next = {
        wait: join(
          'waiting for a change',
          event.byDesign ? 'it ends by design, so add --on-exit restart' : '',
        ),
        restart: event.besideOld
          ? join(`it ran beside the old run${conflict}`, 'starting again once that is gone')
          : `restarting in ${formatDuration(event.delayMs ?? 0)}`,
        exit: '',
      };
      return [
        event.status === 0 ? 'info' : 'warn',
        join(`pid ${event.pid} ended (${describeExit(event)})`, next[event.next]),
      ];
    }
    case 'stopped':
      return ['debug', `pid ${event.pid} and all its processes are gone (${describeExit(event)})`];
    case 'daemons-stopped': {
      const names = list(event.daemons.map(({ pid, name }) => `${name} (pid ${pid})`));
      return [
        'info',
        join(`also stopped ${names}`, 'to keep a daemon, start it outside the worker'),
      ];
    }
    case 'stop-requested':
      return ['info', `stopping, until ${quoteCommand('restart', event.worker)}`];
    case 'paused':
      return ['info', 'paused: changes restart nothing until "reworker resume"'];
    case 'resumed':
      return ['info', 'resumed'];
    case 'debugger':
      return [
        'info',
        `${event.runtime === 'node' ? 'inspector' : 'debugpy'} listening on ${event.url}`,
      ];
    case 'quitting':
      return [
        'info',
        join(
          event.signal ?? '',
          event.signal === 'SIGINT' ? 'stopping (Ctrl-C again to kill)' : 'stopping',
        ),
      ];
    case 'notice':
      return ['info', event.message];
    case 'warning':
      return ['warn', event.message];
    case 'failure':
      return ['error', event.message];
  }
}

/**
 * Returns the control command to type for a worker, in quotes. The worker of a plain command has no
 * name, so none is added.
 */
export function quoteCommand(words: string, worker: string | undefined): string {
  return `"${['reworker', words, worker].filter(Boolean).join(' ')}"`;
}

export function describeExit({ code, signal }: Exit): string {
  return signal ?? `status ${code}`;
}

export function describeSyntaxError({
  path,
  line,
  error,
}: Pick<EventOf<'syntax-error'>, 'path' | 'line' | 'error'>): string {
  return `${line ? `${path}:${line}` : path}: ${error}`;
}

/** The other lines name a run by its first process, which may be a shell or `npm run`. */
function describePids(pids: number[], runPid: number | undefined): string {
  const launcher = runPid === undefined || pids.includes(runPid) ? '' : ` under pid ${runPid}`;
  return `pid ${list(pids)}${launcher}`;
}

function whatRuns({ stalePid }: { stalePid?: number }): string {
  return stalePid ? `pid ${stalePid} IS STILL RUNNING OLD CODE` : 'no worker is running';
}

function describeFast(event: EventOf<'fast'>): string {
  const { spare, mayPreboot, whyNoSpare, overlap, whyNoOverlap, advice } = event;
  const maybe = mayPreboot ? ' (and a prebooted one, if it runs Celery or Django)' : '';
  const none = (what: string, why?: string): string => `no ${what}${why ? `, since ${why}` : ''}`;
  return join(
    `--fast: ${spare ? `a ${spare} spare` : none('spare', whyNoSpare)}${maybe}`,
    overlap ? 'old and new runs overlap' : none('overlap', whyNoOverlap),
    advice ?? '',
  );
}

export function describeLinks(packages: LinkedPackage[], most?: number): string {
  const group = (why: LinkedPackage['skipped'], sentence: (names: string) => string): string => {
    const names = packages
      .filter(({ skipped }) => skipped === why)
      .map(({ name, path }) => `${name} (${path})`);
    return names.length > 0 ? sentence(list(names, most)) : '';
  };
  return join(
    group(undefined, (names) => `also watching ${names}`),
    group(
      'outside-watch',
      (names) => `not watching ${names}: linked, but outside the paths to watch (see --watch)`,
    ),
    group(
      'no-dependency',
      (names) => `not watching ${names}: installed, but not among the project's requirements`,
    ),
  );
}

/**
 * With `--ready` or `--ready-port`, the `ready` line has already reported the boot, so this line is
 * only for `--verbose`. So is a guessed boot, unless it can say how long after a save it came.
 */
function describeBoot(event: EventOf<'booted'>): [Level, string] {
  const { by, sinceStartMs, sinceSaveMs } = event;
  if (sinceStartMs === undefined)
    return ['debug', 'assumed to have booted, since the wait for a sign of that has timed out'];
  const what =
    by === 'guess' ? 'seems to have booted' : `booted in ${formatDuration(sinceStartMs)}`;
  const isWorthShowing = by === 'probe' || (by === 'guess' && sinceSaveMs !== undefined);
  return [isWorthShowing ? 'info' : 'debug', join(what, afterSave(event))];
}

function describeEndOfStep(exit: Exit, neededBy: string[]): [Level, string] {
  if (exit.status === 0) return ['info', 'done'];
  const others = neededBy.length > 1 ? 'stay as they are' : 'stays as it is';
  const unchanged = neededBy.length > 0 ? `${list(neededBy)} ${others}` : '';
  return ['error', join(`STEP FAILED (${describeExit(exit)})`, unchanged, 'fix it and save')];
}

function describeCause({
  cause,
  changes,
  step = 'a step that it needs',
}: EventOf<'restarting'>): string {
  const others = {
    config: 'the config changed',
    request: 'on request',
    spare: 'this run should have started cold',
    step: `${step} has run`,
  };
  return cause === 'change' ? describeChanges(changes) || 'the check passes again' : others[cause];
}

function describeChanges([first, ...rest]: FileChange[]): string {
  if (!first) return '';
  return rest.length === 0
    ? `${first.path} ${first.kind}`
    : `${first.path} and ${count(rest.length, 'other file')} changed`;
}

function describeOrigin({
  warm,
  halfWarm,
  prebooted,
  whyCold,
  whyNotPrebooted,
}: EventOf<'started'>): string[] {
  if (prebooted) return ['prebooted'];
  const hasSeparateReason = whyNotPrebooted !== undefined && whyNotPrebooted !== whyCold;
  return [
    warm ? `${halfWarm ? 'half ' : ''}warm` : whyCold ? `cold: ${whyCold}` : '',
    hasSeparateReason ? `not prebooted: ${whyNotPrebooted}` : '',
  ];
}

function afterSave({ sinceSaveMs }: { sinceSaveMs?: number }): string {
  return sinceSaveMs === undefined ? '' : `${formatDuration(sinceSaveMs)} after the save`;
}

function list(items: (number | string)[], most = 5): string {
  return items.length > most
    ? `${items.slice(0, most).join(', ')} and ${items.length - most} more`
    : items.join(', ');
}

function join(...parts: string[]): string {
  return parts.filter(Boolean).join(' · ');
}

export const NO_TEMPORARY_FOLDER =
  'spares and the probe need a temporary folder. Set TMPDIR to one that is writable and has room';
