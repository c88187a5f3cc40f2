import type { Launch } from '../util/command.ts';
import type { Mark, SpawnPlan, Stdio, StopRequest } from './platform.ts';
import { processExists, sendSignal } from './signals.ts';

/** The part of a `Platform` that Linux and macOS share. */
export class PosixPlatform {
  readonly hasSignals = true;
  readonly hasConsoles = false;
  readonly exists = processExists;
  readonly signal = sendSignal;

  /**
   * A run gets a session of its own, so that the terminal's Ctrl-C does not reach the worker's pool
   * of child processes.
   */
  planSpawn({ env }: Launch, _stdio: Stdio, _mark: Mark | undefined): SpawnPlan {
    return { env, detached: true, windowsHide: false, afterSpawn: () => {} };
  }

  release(): void {}

  askToStop(pid: number, { signal }: StopRequest): NodeJS.Signals {
    sendSignal(pid, signal);
    return signal;
  }

  kill(pid: number): void {
    sendSignal(pid, 'SIGKILL');
  }
}
