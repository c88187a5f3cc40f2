/** A problem the user can fix. The message names the cause and the fix, and is shown without a stack trace. */
export class ReworkerError extends Error {
  override readonly name = 'ReworkerError';
  /** The exit status that the CLI ends with. */
  readonly status: number;

  constructor(message: string, status = 2) {
    super(message);
    this.status = status;
  }
}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
