import { inspectProcess } from '../process/linux/proc.ts';
import { identify } from '../runtimes/programs.ts';
import { everySecond } from '../util/every-second.ts';

/** A lone `&`, after which the shell may end before reworker does. */
const BACKGROUND = /(?<![&<>])&(?![&>])/;

/**
 * npm passes a signal on to its script's shell alone, and Debian's shell then dies and leaves reworker behind. A shell that waits
 * for reworker can end in no other way, so its end counts as that signal. Any other parent may well mean to leave us running.
 */
export function whenScriptIsKilled(action: () => void): void {
  if (process.platform !== 'linux' || !process.env.npm_lifecycle_event) return;
  const parent = process.ppid;
  const { argv } = inspectProcess(parent);
  const [, flag, script = ''] = argv;
  if (identify(argv).runtime !== 'shell' || flag !== '-c' || BACKGROUND.test(script)) return;
  const stopLooking = everySecond(() => {
    if (process.ppid === parent) return;
    stopLooking();
    action();
  });
}
