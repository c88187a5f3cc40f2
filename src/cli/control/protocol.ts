import { rmSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { parseTimeout } from '../../config/values.ts';
import { errorCode } from '../../errors.ts';
import type { PathVerdict } from '../../supervisor/explain.ts';
import type { WorkerStatus } from '../../supervisor/worker-status.ts';
import type { Identity } from './identity.ts';
import { ownFolders } from './places.ts';

export const STATUS: ControlCommand = { action: 'status', workers: [] };
const CONTROL_REPLY_TIMEOUT_MS = 3000;

/** The client sends a command as one line of JSON, and gets a `Reply` as one line of JSON. */
export interface ControlCommand {
  /** `wait` is `status --wait`. It has a name of its own so that an older reworker refuses it. */
  action: 'restart' | 'stop' | 'pause' | 'resume' | 'status' | 'quit' | 'wait';
  workers: string[];
  /** With `restart` and `quit`, this skips the wait for the current job. */
  now?: boolean;
  /** With `status`, this asks for a verdict on each of these paths. */
  paths?: string[];
  /** With `wait`, this is the time limit, such as "30s". */
  timeout?: string;
}

/** An older reworker may lack the optional fields. */
export interface Reply {
  pid: number;
  id?: string;
  /** The folder in which the replying reworker was started. */
  cwd?: string;
  workers: WorkerStatus[];
  /** These are in the order of `workers`. */
  identities?: Identity[];
  verdicts?: PathVerdict[];
  /** A warning that is not in the logs, because it says that they cannot be written. */
  unrecordedWarning?: string;
  error?: string;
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
      removeIfLeftBehind(path, error);
      resolve(undefined);
    });
    socket.on('close', () => resolve(text.endsWith('\n') ? JSON.parse(text) : 'silent'));
  });
}

/** Whether this error of a connection shows that the socket's owner has ended. */
export function meansNobodyListens(error: Error): boolean {
  return errorCode(error) === 'ECONNREFUSED' || errorCode(error) === 'ENOENT';
}

/** Call this with the error of a connection. Root leaves the sockets of other users alone. */
export function removeIfLeftBehind(path: string, error: Error): void {
  if (errorCode(error) === 'ECONNREFUSED' && ownFolders('sockets').includes(dirname(path)))
    rmSync(path, { force: true });
}

/** Returns 0 if there is no limit, as `socket.setTimeout` expects. */
function replyTimeoutFor({ action, timeout = 'never' }: ControlCommand, extraMs: number): number {
  const ms = extraMs + (['stop', 'quit', 'wait'].includes(action) ? parseTimeout(timeout) : 0);
  return ms === Infinity ? 0 : ms + CONTROL_REPLY_TIMEOUT_MS;
}
