import { constants } from 'node:os';
import type { Emit, Exit, WarningCode } from '../events.ts';
import type { Recipient } from '../process/stop.ts';
import { missingHandlerAdvice } from '../runtimes/node-queues.ts';
import { djangoCommand } from '../runtimes/profiles.ts';
import { isNode } from '../runtimes/programs.ts';

const OWN_RELOADER =
  "db_worker runs under Django's own reloader, which cuts off the job in hand at every stop. Add --no-reload to its command";
const CUT_OFF =
  'the worker was killed, which cuts off any job in hand. With --signal SIGINT it gets Ctrl-C instead, and its output is piped';
const NEEDS_KOFFI = 'That takes the optional koffi package, which did not load';

/** Warns, once, of a worker that is set up to lose its job at a stop. */
export class StopAdvice {
  readonly #emit: Emit;
  readonly #canInterrupt: boolean;
  readonly #given = new Set<WarningCode>();

  constructor(emit: Emit, canInterrupt: boolean) {
    this.#canInterrupt = canInterrupt;
    this.#emit = emit;
  }

  review(cwd: string, recipients: Recipient[], exit: Exit | undefined): void {
    for (const { argv, signal, hasReloader, isCutOff } of recipients) {
      if (isCutOff) this.#warn('cut-off', () => (this.#canInterrupt ? CUT_OFF : `${CUT_OFF}. ${NEEDS_KOFFI}`));
      if (hasReloader && djangoCommand(argv) === 'db_worker') this.#warn('own-reloader', () => OWN_RELOADER);
      const diedOfIt = signal !== 'SIGKILL' && exit?.status === 128 + constants.signals[signal];
      if (diedOfIt && isNode(argv)) this.#warn('no-signal-handler', () => missingHandlerAdvice(cwd, signal));
    }
  }

  #warn(code: WarningCode, advice: () => string | undefined): void {
    const message = this.#given.has(code) ? undefined : advice();
    if (!message) return;
    this.#given.add(code);
    this.#emit({ type: 'warning', code, message });
  }
}
