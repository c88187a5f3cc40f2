import { inspectProcess } from '../process/linux/proc.ts';
import { identify } from '../runtimes/programs.ts';
import { everySecond } from '../util/every-second.ts';

/**
 * Matches a script that has a single `&`, or that runs other text (with `.`, `source` or `eval`)
 * which may have one. The shell of such a script may end normally before reworker does.
 */
const MAY_USE_BACKGROUND = /(?<![&<>])&(?!&)|(^|[\s;&|(])(\.|source|eval)\s+[^-\s]/;

/**
 * Calls `action` when the shell of the package script that started reworker dies. npm passes a
 * signal on only to that shell, and Debian's shell then dies and leaves reworker running. A shell
 * that is waiting for reworker can end in no other way, so its end counts as that signal. Any other
 * parent is ignored, since it may mean to leave reworker running.
 */
export function whenScriptIsKilled(action: () => void): void {
  if (process.platform !== 'linux' || !process.env.npm_lifecycle_event) return;
  const parent = process.ppid;
  const { argv } = inspectProcess(parent);
  const [, flag, script = ''] = argv;
  if (identify(argv).runtime !== 'shell' || flag !== '-c' || MAY_USE_BACKGROUND.test(script))
    return;
  const stopPolling = everySecond(() => {
    if (process.ppid === parent) return;
    stopPolling();
    action();
  });
}
