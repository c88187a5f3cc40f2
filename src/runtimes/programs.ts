import { basename } from 'node:path';

const SHELLS = /^-?(sh|dash|bash|zsh|ash|ksh|mksh|fish)$/;
const INTERPRETERS = /^(python[\d.]*|pypy[\d.]*|node|nodejs|ruby[\d.]*)$/i;
const TAKES_VALUE = /^(-[XWr]|--require|--import|--loader)$/;
export const LAUNCHER_NAMES =
  'npm npx yarn pnpm corepack tsx cross-env dotenv uv uvx poetry pdm pipenv hatch make just time'.split(' ');
/** Known only as a program of its own: `timeout.py` is somebody's worker. */
const TIMEOUT = /^g?timeout$/;
const PACKAGED = /node_modules\/(npm|yarn|pnpm|corepack|tsx|cross-env)\/|^huey\.bin\.(huey_consumer)$/;

export function isShell(argv: readonly string[]): boolean {
  return SHELLS.test(basename(argv[0] ?? ''));
}

/** A program whose whole job is to start another and wait for it. */
export function isLauncher(argv: readonly string[]): boolean {
  return LAUNCHER_NAMES.includes(programName(argv)) || TIMEOUT.test(basename(argv[0] ?? ''));
}

export function isNode(argv: readonly string[]): boolean {
  return /^(node|nodejs)$/.test(basename(argv[0] ?? ''));
}

export function programName(argv: readonly string[]): string {
  return programOf(argv).name;
}

/** The program behind an argv or a process title: `celery` for `python3 -m celery` and for `[celeryd: …]`. */
export function programOf(argv: readonly string[]): { name: string; args: string[] } {
  const [first = '', ...rest] = argv;
  if (!INTERPRETERS.test(basename(first))) {
    return { name: basename(first.split(' ')[0] ?? '').replace(/^\[|:.*$|\.\w+$/g, ''), args: rest };
  }
  // Under a Python debugger, the real program follows the debugger's own arguments.
  const isDebugged = rest.some((word) => /pydevd|debugpy/.test(word));
  const skipped = isDebugged ? Math.max(rest.indexOf('--file'), rest.lastIndexOf('-m')) + 1 : 0;
  const words = rest.slice(skipped);
  const at = words.findIndex((word, index) => !word.startsWith('-') && !TAKES_VALUE.test(words[index - 1] ?? ''));
  const script = words[at] ?? '';
  const packaged = PACKAGED.exec(script)?.slice(1).find(Boolean);
  return { name: packaged ?? basename(script).replace(/\.\w+$/, ''), args: words.slice(at + 1) };
}
