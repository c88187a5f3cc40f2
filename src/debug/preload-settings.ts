export const PRELOAD_VARIABLE = 'REWORKER_INSPECT';

/** The settings that the inspector endpoint passes to preload.ts in the worker. */
export interface PreloadSettings {
  port: number;
  /**
   * Whether the worker waits before its first line, so that an attached client's breakpoints can be
   * set first.
   */
  waits: boolean;
  /** The value of NODE_OPTIONS before reworker added the preload script to it. */
  nodeOptions?: string;
  /** The names that the user has given with `--launcher`. */
  launchers?: string[];
}
