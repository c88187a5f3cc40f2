import { lstatSync, readdirSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseTimeout } from '../../config/values.ts';
import { errorCode } from '../../errors.ts';
import type { PathVerdict } from '../../supervisor/explain.ts';
import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import { realLocation, statOrNothing } from '../../util/paths.ts';
import { sha1 } from '../../util/sha1.ts';

export const ACTIONS = ['restart', 'stop', 'pause', 'resume', 'status'] as const;
const CONTROL_REPLY_TIMEOUT_MS = 3000;
/** How many reworkers in one folder can be reached on Windows. */
const PIPE_COUNT = 16;

/** One line of JSON each way. */
export interface ControlCommand {
  /** `wait` is `status --wait`. It has a name of its own so that an older reworker refuses it. */
  action: (typeof ACTIONS)[number] | 'wait';
  workers: string[];
  /** For `restart`. */
  now?: boolean;
  /** For `status`: paths to explain. */
  paths?: string[];
  /** For `wait`. */
  timeout?: string;
}

export interface Reply {
  pid: number;
  /** The folder in which it was started. */
  cwd?: string;
  workers: WorkerStatus[];
  verdicts?: PathVerdict[];
  error?: string;
}

/** Where sockets go, best first: a terminal and `compose exec` need not agree on TMPDIR, and a root may be read-only. */
export function socketFolders(): string[] {
  return [...new Set(['/tmp', '/dev/shm', tmpdir()])].map((base) =>
    join(base, `reworker-${process.getuid?.()}`),
  );
}

/** The folder's mode is what keeps other users out, so one that somebody else made is not used. */
export function isPrivate(folder: string): boolean {
  const stats = statOrNothing(folder, lstatSync);
  return (
    stats?.isDirectory() === true && stats.uid === process.getuid?.() && (stats.mode & 0o077) === 0
  );
}

/** Every reworker has a socket of its own, whose name begins with this. */
export function socketPrefix(): string {
  return `reworker-${sha1(process.cwd()).slice(0, 16)}-`;
}

/** Node cannot list Windows' pipes, so a reworker takes the first free one of these, and a client tries them all. */
export function pipeNames(): string[] {
  const id = sha1(`${homedir()}\0${realLocation(process.cwd())}`.toLowerCase()).slice(0, 16);
  return Array.from({ length: PIPE_COUNT }, (_, index) => `\\\\.\\pipe\\reworker-${id}-${index}`);
}

/** Those of this folder. With an empty prefix, those of every folder. */
export function findSockets(prefix = socketPrefix()): string[] {
  if (process.platform === 'win32') return pipeNames();
  return socketFolders()
    .filter(isPrivate)
    .flatMap((folder) =>
      readdirSync(folder).flatMap((name) => (name.startsWith(prefix) ? [join(folder, name)] : [])),
    );
}

/** Resolves to nothing for a socket that a killed reworker left, and removes it. `extraMs` is added to the time that a reply may take. */
export function ask(
  path: string,
  command: ControlCommand,
  extraMs = 0,
): Promise<Reply | 'silent' | undefined> {
  return new Promise((resolve) => {
    let text = '';
    const socket = connect(path).setEncoding('utf8');
    socket.setTimeout(replyTimeoutFor(command, extraMs), () => socket.destroy());
    socket.write(`${JSON.stringify(command)}\n`);
    socket.on('data', (chunk) => {
      text += chunk;
    });
    socket.on('error', (error) => {
      if (errorCode(error) === 'ECONNREFUSED' && process.platform !== 'win32')
        rmSync(path, { force: true });
      resolve(undefined);
    });
    socket.on('close', () => resolve(text.endsWith('\n') ? JSON.parse(text) : 'silent'));
  });
}

/** 0 is no limit. */
function replyTimeoutFor({ action, timeout = 'never' }: ControlCommand, extraMs: number): number {
  const ms = extraMs + (action === 'stop' || action === 'wait' ? parseTimeout(timeout) : 0);
  return ms === Infinity ? 0 : ms + CONTROL_REPLY_TIMEOUT_MS;
}
