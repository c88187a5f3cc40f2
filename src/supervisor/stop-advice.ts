import { constants } from 'node:os';
import type { Emit, Exit, WarningCode } from '../events.ts';
import type { Platform } from '../process/platform.ts';
import type { Recipient } from '../process/stop.ts';
import { nodeDependencies, nodeQueueLibrary } from '../runtimes/queue-libraries.ts';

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

  /** `innerWatcher` gives the warning about a reloader in the worker's command, if there is one. */
  review(recipients: Recipient[], exit: Exit | undefined, innerWatcher: () => string | undefined): void {
    // Where one process has drained, another that died of the signal was most likely its launcher.
    const hasDrained = recipients.some(({ hasLivedOn }) => hasLivedOn);
    for (const recipient of recipients) {
      const { program, signal, hasReloader, isCutOff } = recipient;
      const { queue } = program;
      if (!this.#platform.hasSignals && queue?.losesJobOnWindows) {
        this.#warn(
          'cut-off',
          () => `on Windows, ${queue.name} does not finish its job on Ctrl-C, so a stop cuts it off. Run it under WSL`,
        );
      }
      if (isCutOff) this.#warn('cut-off', () => (this.#platform.hasConsoles ? CUT_OFF : `${CUT_OFF}. ${NEEDS_KOFFI}`));
      if (hasReloader && program.djangoCommand === 'db_worker') this.#warn('own-reloader', () => OWN_RELOADER);
      const diedOfIt = signal !== 'SIGKILL' && exit?.status === 128 + constants.signals[signal];
      if (!diedOfIt || hasDrained) continue;
      // A reloader's own status says nothing of the worker's handler. It may also have cleared the first warning off the screen.
      const reloaderWarning = innerWatcher();
      if (reloaderWarning) this.#warn('own-reloader', () => reloaderWarning);
      else this.#warn('no-signal-handler', () => missingHandlerAdvice(recipient));
    }
  }

  #warn(code: WarningCode, advice: () => string | undefined): void {
    const message = this.#given.has(code) ? undefined : advice();
    if (!message) return;
    this.#given.add(code);
    this.#emit({ type: 'warning', code, message });
  }
}

/** For a JavaScript worker that has died of its stop signal at once, if it may have had a job. */
function missingHandlerAdvice({ program, signal, folders, details }: Recipient): string | undefined {
  const isWorker = !program.launcher && ['node', 'bun', 'deno'].includes(program.runtime ?? '');
  const dependencies = isWorker ? nodeDependencies(folders) : [];
  const { name, drain } = nodeQueueLibrary(dependencies) ?? {};
  if (!drain) return undefined;
  const cause = `the worker died of ${signal}, which cuts off any ${name} job in hand`;
  if (!dependencies.includes('@nestjs/core')) {
    return `${cause}. If it has no handler, add: process.on('${signal}', async () => { await ${drain}; process.exit(); })`;
  }
  // Nest's hooks raise the signal again when they are done. Node catches SIGTERM anyway, but SIGQUIT only for them.
  return details.catches('SIGQUIT') === false
    ? `${cause}. Make sure that the app calls app.enableShutdownHooks()`
    : undefined;
}
