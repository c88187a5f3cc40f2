import { inspectProcess } from '../process/linux/proc.ts';
import { identify } from '../runtimes/programs.ts';
import { everySecond } from '../util/every-second.ts';

/** A lone `&`, or text from elsewhere that may have one. The shell may then end before reworker does. */
const MAY_USE_BACKGROUND = /(?<![&<>])&(?!&)|(^|[\s;&|(])(\.|source|eval)\s+[^-\s]/;

/**
 * npm passes a signal on to its script's shell alone, and Debian's shell then dies and leaves reworker behind. A shell that waits
 * for reworker can end in no other way, so its end counts as that signal. Any other parent may well mean to leave us running.
 */
export function whenScriptIsKilled(action: () => void): void {
  if (process.platform !== 'linux' || !process.env.npm_lifecycle_event) return;
  const parent = process.ppid;
  const { argv } = inspectProcess(parent);
  const [, flag, script = ''] = argv;
  if (identify(argv).runtime !== 'shell' || flag !== '-c' || MAY_USE_BACKGROUND.test(script))
    return;
  const stopLooking = everySecond(() => {
    if (process.ppid === parent) return;
    stopLooking();
    action();
  });
}
