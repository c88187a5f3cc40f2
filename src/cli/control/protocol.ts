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
/** On Windows, at most this many reworkers in one folder can be reached. */
const MAX_PIPES_PER_FOLDER = 16;

/** The client sends a command as one line of JSON, and gets a `Reply` as one line of JSON. */
export interface ControlCommand {
  /** `wait` is `status --wait`. It has a name of its own so that an older reworker refuses it. */
  action: (typeof ACTIONS)[number] | 'wait';
  workers: string[];
  /** With `restart`, this skips the wait for the current job. */
  now?: boolean;
  /** With `status`, this asks for a verdict on each of these paths. */
  paths?: string[];
  /** With `wait`, this is the time limit, such as "30s". */
  timeout?: string;
}

export interface Reply {
  pid: number;
  /** The folder in which the replying reworker was started. */
  cwd?: string;
  workers: WorkerStatus[];
  verdicts?: PathVerdict[];
  error?: string;
}

/**
 * Lists the folders for control sockets, best first. Fixed paths come before TMPDIR, which may
 * differ between a terminal and `docker compose exec`. There are several because a container's root
 * file system may be read-only.
 */
export function socketFolders(): string[] {
  return [...new Set(['/tmp', '/dev/shm', tmpdir()])].map((base) =>
    join(base, `reworker-${process.getuid?.()}`),
  );
}

/**
 * Whether the folder belongs to this user and is closed to all others. Nothing else keeps other
 * users away from the sockets, so a folder that somebody else made is not used.
 */
export function isPrivate(folder: string): boolean {
  const stats = statOrNothing(folder, lstatSync);
  return (
    stats?.isDirectory() === true && stats.uid === process.getuid?.() && (stats.mode & 0o077) === 0
  );
}

/**
 * Every reworker has a socket of its own. The names of those for the working folder begin with this
 * prefix.
 */
export function socketPrefix(): string {
  return `reworker-${sha1(process.cwd()).slice(0, 16)}-`;
}

/**
 * Node cannot list Windows' named pipes, so each folder has a fixed set of names. A reworker takes
 * the first free one, and a client tries them all.
 */
export function pipeNames(): string[] {
  const id = sha1(`${homedir()}\0${realLocation(process.cwd())}`.toLowerCase()).slice(0, 16);
  return Array.from(
    { length: MAX_PIPES_PER_FOLDER },
    (_, index) => `\\\\.\\pipe\\reworker-${id}-${index}`,
  );
}

/**
 * Finds the sockets of the reworkers in the working folder. With an empty prefix it finds those of
 * every folder, except on Windows.
 */
export function findSockets(prefix = socketPrefix()): string[] {
  if (process.platform === 'win32') return pipeNames();
  return socketFolders()
    .filter(isPrivate)
    .flatMap((folder) =>
      readdirSync(folder).flatMap((name) => (name.startsWith(prefix) ? [join(folder, name)] : [])),
    );
}

/**
 * Sends a command to one socket. Resolves to `silent` if no whole reply comes in time, and to
 * nothing if the connection fails. A socket that a killed reworker has left behind is removed.
 * `extraMs` is added to the time that a reply may take.
 */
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

/** Returns 0 if there is no limit, as `socket.setTimeout` expects. */
function replyTimeoutFor({ action, timeout = 'never' }: ControlCommand, extraMs: number): number {
  const ms = extraMs + (action === 'stop' || action === 'wait' ? parseTimeout(timeout) : 0);
  return ms === Infinity ? 0 : ms + CONTROL_REPLY_TIMEOUT_MS;
}
