import { constants } from 'node:os';
import type { WorkerSpec } from '../config/plan.ts';
import type { Emit, Exit, WarningCode } from '../events.ts';
import type { Platform } from '../process/platform.ts';
import type { Recipient } from '../process/stop.ts';
import { nodeDependencies, nodeQueueLibraries } from '../runtimes/queue-libraries.ts';
import { isServerOrWatcher } from '../runtimes/self-watching.ts';
import { innerWatcherWarning } from './command-advice.ts';

const OWN_RELOADER =
  "db_worker runs under Django's own reloader, which cuts off the job in hand at every stop. Add --no-reload to its command";
const CUT_OFF =
  'the worker was killed, which cuts off any job in hand. With --signal SIGINT it gets Ctrl-C instead, and its output is piped';
const NEEDS_KOFFI = 'That takes the optional koffi package, which did not load';

/** Warns, once, of a worker that is set up to lose its job at a stop. */
export class StopAdvice {
  readonly #emit: Emit;
  readonly #platform: Platform;
  readonly #given = new Set<WarningCode>();

  constructor(emit: Emit, platform: Platform) {
    this.#platform = platform;
    this.#emit = emit;
  }

  review(spec: WorkerSpec, recipients: Recipient[], exit: Exit | undefined): void {
    // A worker that has drained may raise the signal again, or have a launcher that dies of it.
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
      const diedOfIt = signal !== 'SIGKILL' && exit?.status === 128 + constants.signals[signal];
      if (!diedOfIt || hasDrained) continue;
      // A reloader's own status says nothing of the worker's handler. It may also have cleared the first warning off the screen.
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

/** Whether it is a JavaScript program that may take jobs. */
function isScript({ program, details }: Recipient): boolean {
  const isJavaScript = ['node', 'bun', 'deno'].includes(program.runtime ?? '');
  return isJavaScript && !program.launcher && !isServerOrWatcher(details.argv, program);
}

/** For a worker that has died of its stop signal at once, if it may have had a job. */
function missingHandlerAdvice(recipient: Recipient): string | undefined {
  const { signal, whereabouts, details } = recipient;
  const libraries = isScript(recipient) ? nodeQueueLibraries(whereabouts) : [];
  const [{ name, handler, alsoNeeds } = { name: '' }] = libraries;
  // A library with a handler of its own may raise the signal again at once, when it is idle.
  if (!handler || libraries.some((each) => !each.handler)) return undefined;
  const cause = `the worker died of ${signal}, which cuts off any ${name} job in hand`;
  if (!nodeDependencies(whereabouts).includes('@nestjs/core')) {
    return `${cause}. If it has no handler, add: process.on('${signal}', ${handler})${alsoNeeds ? `, and ${alsoNeeds}` : ''}`;
  }
  // Nest's hooks raise the signal again when they are done. Node catches SIGTERM anyway, but SIGQUIT only for them.
  return details.catches('SIGQUIT') === false
    ? `${cause}. Make sure that the app calls app.enableShutdownHooks()`
    : undefined;
}
