import { closeSync, openSync, readSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** Returns the interpreter and its arguments from a script's #! line, without a leading `env`. */
export function scriptInterpreter(script: string): string[] {
  const [line = '', second = ''] = readHead(script).split('\n');
  if (!line.startsWith('#!')) return [];
  // pip and uv start a script through sh if the virtualenv has a long path, has a space in its
  // path, or is relocatable. The second line then names the real interpreter.
  const realInterpreter = /^'''exec' (.+) "\$0"/.exec(second)?.[1];
  if (realInterpreter?.includes('dirname'))
    return [join(dirname(script), basename(realInterpreter.replace(/["']/g, '')))];
  if (realInterpreter) return [realInterpreter.replace(/^["']|["']$/g, '')];
  // No shell parses a #! line, so any quotes and operators in it are part of the path.
  const words = line.slice(2).trim().split(/\s+/);
  return basename(words[0] ?? '') === 'env' ? words.slice(words[1] === '-S' ? 2 : 1) : words;
}

/**
 * Whether the file is in node_modules/.bin. pnpm installs each program there as a shim: a shell
 * script that only finds Node and starts the real script.
 */
export function isShim(path: string): boolean {
  return /[\\/]node_modules[\\/]\.bin$/.test(dirname(path));
}

/** Returns the start of a file, or '' if it is unreadable, as sudo is on some systems. */
function readHead(path: string): string {
  const head = Buffer.alloc(1024);
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
    return head.toString('utf8', 0, readSync(fd, head));
  } catch {
    return '';
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
