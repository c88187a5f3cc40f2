import type { Stream } from './run-reader.ts';

/** A recorder keeps the workers' output for `reworker logs`. Only the CLI has one. */
export interface Recorder {
  /** A helper is a check or a compiler. */
  record(worker: string | undefined, isHelper: boolean): Recording;
}

/** The output of one command. It may begin before the run does, since a spare prints too. */
export interface Recording {
  write(chunk: Buffer, stream: Stream): void;
  /** The command is now the worker's newest run. A single worker's output may bypass reworker. */
  beginRun(isRecorded: boolean): void;
}
