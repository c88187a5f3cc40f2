import { constants } from 'node:os';
import type { WorkerSpec } from '../config/plan.ts';
import type { Emit, Exit, WarningCode } from '../events.ts';
import type { Platform } from '../process/platform.ts';
import type { Recipient } from '../process/stop.ts';
import { nodeDependencies, nodeQueueLibraries } from '../runtimes/queue-libraries.ts';
import { isServerOrWatcher } from '../runtimes/self-watching.ts';
import { innerWatcherWarning } from './command-advice.ts';

const OWN_RELOADER =
  "db_worker runs under Django's own reloader, which cuts off the current job at every stop. Add --no-reload to its command";
const CUT_OFF =
  'the worker was killed, which cuts off its current job, if any. With --signal SIGINT it gets Ctrl-C instead, and its output is piped';
const NEEDS_KOFFI = 'That takes the optional koffi package, which did not load';

/**
 * Warns about a worker that is set up so that a stop loses its job. Each kind of warning is given
 * only once.
 */
export class StopAdvice {
  readonly #emit: Emit;
  readonly #platform: Platform;
  readonly #given = new Set<WarningCode>();

  constructor(emit: Emit, platform: Platform) {
    this.#platform = platform;
    this.#emit = emit;
  }

  review(spec: WorkerSpec, recipients: Recipient[], exit: Exit | undefined): void {
    // A run can end with its stop signal's status even though it finished its job: the worker may
    // raise the signal again afterwards, or its launcher may die of it. A script that lived on
    // after the signal has shown that it has a handler.
    const hasDrained = recipients.some((each) => each.hasLivedOn && isScript(each));
    for (const recipient of recipients) {
      const { program, signal, hasReloader, isCutOff } = recipient;
      const { queue } = program;
      if (!this.#platform.hasSignals && queue?.losesJobOnWindows) {
        this.#warn(
          'cut-off',
          () =>
            `on Windows, ${queue.name} does not finish its job on Ctrl-C, so a stop cuts it off. Run it under WSL`,
        );
      }
      if (isCutOff)
        this.#warn('cut-off', () =>
          this.#platform.hasConsoles ? CUT_OFF : `${CUT_OFF}. ${NEEDS_KOFFI}`,
        );
      if (hasReloader && program.djangoCommand === 'db_worker')
        this.#warn('own-reloader', () => OWN_RELOADER);
      const diedOfSignal = signal !== 'SIGKILL' && exit?.status === 128 + constants.signals[signal];
      if (!diedOfSignal || hasDrained) continue;
      // If the command has its own reloader, the exit status is the reloader's, and says nothing
      // about the worker's handler. The warning about the reloader is repeated instead, since the
      // reloader may have cleared the first one off the screen.
      const reloaderWarning = innerWatcherWarning(spec);
      if (reloaderWarning) this.#warn('own-reloader', () => reloaderWarning);
      else if (!spec.keep) this.#warn('no-signal-handler', () => missingHandlerAdvice(recipient));
    }
  }

  #warn(code: WarningCode, advice: () => string | undefined): void {
    const message = this.#given.has(code) ? undefined : advice();
    if (!message) return;
    this.#given.add(code);
    this.#emit({ type: 'warning', code, message });
  }
}

/** Whether the process is a JavaScript program that may take jobs. */
function isScript({ program, details }: Recipient): boolean {
  const isJavaScript = ['node', 'bun', 'deno'].includes(program.runtime ?? '');
  return isJavaScript && !program.launcher && !isServerOrWatcher(details.argv, program);
}

/**
 * Returns advice for a worker that its stop signal has killed at once, if its queue library
 * suggests that it may have had a job.
 */
function missingHandlerAdvice(recipient: Recipient): string | undefined {
  const { signal, whereabouts, details } = recipient;
  const libraries = isScript(recipient) ? nodeQueueLibraries(whereabouts) : [];
  const [{ name, handler, alsoNeeds } = { name: '' }] = libraries;
  // A library that installs its own handler may raise the signal again at once when it is idle, so
  // dying of the signal proves nothing then.
  if (!handler || libraries.some((each) => !each.handler)) return undefined;
  const cause = `the worker died of ${signal}, which cuts off its current ${name} job, if any`;
  if (!nodeDependencies(whereabouts).includes('@nestjs/core')) {
    return `${cause}. If it has no handler, add: process.on('${signal}', ${handler})${alsoNeeds ? `, and ${alsoNeeds}` : ''}`;
  }
  // Nest's shutdown hooks raise the signal again when they are done, so the exit status does not
  // show whether they are enabled. SIGQUIT does: Node always catches SIGTERM, but catches SIGQUIT
  // only if the hooks are enabled.
  return details.catches('SIGQUIT') === false
    ? `${cause}. Make sure that the app calls app.enableShutdownHooks()`
    : undefined;
}
