/**
 * A problem that the user can fix. The message names the cause and the fix, and is shown without a
 * stack trace.
 */
export class ReworkerError extends Error {
  override readonly name = 'ReworkerError';
  /** The exit status that the CLI ends with. */
  readonly status: number;

  constructor(message: string, status = 2, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.status = status;
  }
}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string'
    ? error.code
    : undefined;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

const SHORTAGES: Record<string, string> = {
  EMFILE: 'no file descriptors are left (see ulimit -n)',
  ENFILE: 'the system has no file descriptors left (see sysctl fs.file-max)',
  EAGAIN: "no more processes are allowed (see ulimit -u, or the container's pids limit)",
  ENOMEM: 'no memory is left',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
};

/**
 * Says which resource the system has run out of, if that caused the error. Unlike other errors,
 * such a shortage may pass by itself.
 */
export function shortageIn(error: unknown): string | undefined {
  return error instanceof Error
    ? (SHORTAGES[errorCode(error) ?? ''] ?? shortageIn(error.cause))
    : undefined;
}

/** Describes the cause of an error in words that can be part of one of reworker's messages. */
export function reasonOf(error: unknown): string {
  return shortageIn(error) ?? errorMessage(error);
}
