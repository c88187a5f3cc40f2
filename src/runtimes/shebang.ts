import { closeSync, openSync, readSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** The words of a script's #! line, without `env`. */
export function scriptInterpreter(script: string): string[] {
  const [line = '', second = ''] = readHead(script).split('\n');
  if (!line.startsWith('#!')) return [];
  // pip and uv go through sh when the virtualenv's path is long, has a space or is relocatable.
  const hidden = /^'''exec' (.+) "\$0"/.exec(second)?.[1];
  if (hidden?.includes('dirname'))
    return [join(dirname(script), basename(hidden.replace(/["']/g, '')))];
  if (hidden) return [hidden.replace(/^["']|["']$/g, '')];
  // No shell reads this line: quotes and operators in it are part of the path.
  const words = line.slice(2).trim().split(/\s+/);
  return basename(words[0] ?? '') === 'env' ? words.slice(words[1] === '-S' ? 2 : 1) : words;
}

/** pnpm installs each of a package's programs as a shell script, which only finds Node and the real script. */
export function isShim(path: string): boolean {
  return /[\\/]node_modules[\\/]\.bin$/.test(dirname(path));
}

/** Empty for a program that may be run but not read, as sudo is on some systems. */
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
