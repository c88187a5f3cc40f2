import { basename } from 'node:path';

const SHELLS = /^-?(sh|dash|bash|zsh|ash|ksh|mksh|fish)$/;
const INTERPRETERS = /^(python[\d.]*|pypy[\d.]*|node|nodejs|ruby[\d.]*)$/i;
const TAKES_VALUE = /^(-[XWr]|--require|--import|--loader)$/;
const LAUNCHERS = /^(npm|npx|yarn|pnpm|corepack|tsx|cross-env|dotenv|uv|uvx|poetry|pdm|pipenv|hatch|make|just|time)$/;
/** Known only as a program of its own: `timeout.py` is somebody's worker. */
const TIMEOUT = /^g?timeout$/;
const WORKERS = /^(celery|celeryd|rq|rqworker|sidekiq|dramatiq|huey_consumer|arq)$/;

export function isShell(argv: readonly string[]): boolean {
  return SHELLS.test(basename(argv[0] ?? ''));
}

/** A program whose whole job is to start another and wait for it. */
export function isLauncher(argv: readonly string[]): boolean {
  return LAUNCHERS.test(programName(argv)) || TIMEOUT.test(basename(argv[0] ?? ''));
}

/** A program known to look after its own children, so that whatever started it can only be a launcher. */
export function isKnownWorker(argv: readonly string[]): boolean {
  return WORKERS.test(programName(argv)) || (programName(argv) === 'manage' && argv.includes('rqworker'));
}

/** A signal worth sending before SIGKILL: on SIGQUIT, Celery returns its prefetched tasks to the queue. */
export function lastResortSignal(argv: readonly string[]): NodeJS.Signals | undefined {
  return programName(argv).startsWith('celery') ? 'SIGQUIT' : undefined;
}

/** The program behind an argv or a process title: `celery` for `python3 -m celery` and for `[celeryd: …]`. */
export function programName(argv: readonly string[]): string {
  const [first = '', ...rest] = argv;
  if (!INTERPRETERS.test(basename(first))) {
    return basename(first.split(' ')[0] ?? '').replace(/^\[|:.*$|\.\w+$/g, '');
  }
  // Under a Python debugger, the real program follows the debugger's own arguments.
  const isDebugged = rest.some((word) => /pydevd|debugpy/.test(word));
  const skipped = isDebugged ? Math.max(rest.indexOf('--file'), rest.lastIndexOf('-m')) + 1 : 0;
  const words = rest.slice(skipped);
  const script = words.find((word, index) => !word.startsWith('-') && !TAKES_VALUE.test(words[index - 1] ?? '')) ?? '';
  const packaged = /node_modules\/(npm|yarn|pnpm|corepack|tsx|cross-env)\//.exec(script)?.[1];
  return packaged ?? basename(script).replace(/\.\w+$/, '');
}
