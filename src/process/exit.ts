import { constants } from 'node:os';
import { signalName } from '../config/values.ts';
import type { Exit } from '../events.ts';

export function exitOf(code: number | null, signal: NodeJS.Signals | null): Exit {
  return { code, signal, status: signal ? 128 + constants.signals[signal] : (code ?? 1) };
}

export function exitOfWaitStatus(status: number): Exit {
  return status & 0x7f
    ? exitOf(null, signalName(status & 0x7f) ?? 'SIGKILL')
    : exitOf(status >> 8, null);
}
