import type { Options } from './schema.ts';

/** The keys that say how reworker's own lines are shown. */
export type LogOptions = Pick<Options, 'logFormat' | 'quiet' | 'verbose' | 'clear' | 'interactive'>;
