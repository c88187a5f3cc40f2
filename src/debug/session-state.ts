import type { Params } from './cdp.ts';

/** Each of these commands changes a setting, which lasts until the same command is sent again. */
const SETTING_COMMANDS = new Set([
  'Debugger.setAsyncCallStackDepth',
  'Debugger.setBlackboxPatterns',
  'Debugger.setBreakpointsActive',
  'Debugger.setPauseOnExceptions',
  'Debugger.setSkipAllPauses',
  'Runtime.setAsyncCallStackDepth',
  'Runtime.setCustomObjectFormatterEnabled',
  'Runtime.setMaxCallStackSizeToCapture',
]);
const BREAKPOINT_COMMANDS = new Set([
  'Debugger.setBreakpointByUrl',
  'Debugger.setInstrumentationBreakpoint',
]);

export interface Command {
  method: string;
  params: Params | undefined;
}

/** Records what one client has set up, as the commands that repeat that setup in a new process. */
export class SessionState {
  /**
   * The commands are kept in the order in which they were first sent, because Runtime has to be
   * enabled before Debugger.
   */
  readonly #commands = new Map<string, Command>();
  readonly #scriptUrls = new Map<unknown, unknown>();
  /** Maps a breakpoint's id in the current process to the client's id for it, where they differ. */
  readonly #clientIds = new Map<unknown, string>();

  /** Whether a command should go to the next process if the current one ends without answering. */
  static outlivesProcess(method: string): boolean {
    return (
      SETTING_COMMANDS.has(method) ||
      BREAKPOINT_COMMANDS.has(method) ||
      /\.(enable|disable|removeBreakpoint)$/.test(method)
    );
  }

  /** Records a command that succeeded, as the client sent it. */
  record({ method, params }: Command, result: Params = {}): void {
    const [domain, verb] = method.split('.');
    const id = String(result.breakpointId);
    if (verb === 'enable' || SETTING_COMMANDS.has(method)) {
      this.#commands.set(method, { method, params });
    } else if (verb === 'disable') {
      for (const [key, command] of this.#commands)
        if (command.method.startsWith(`${domain}.`)) this.#commands.delete(key);
    } else if (BREAKPOINT_COMMANDS.has(method)) {
      this.#commands.set(id, { method, params });
    } else if (method === 'Debugger.removeBreakpoint') {
      this.#commands.delete(String(params?.breakpointId));
    } else if (method === 'Debugger.setBreakpoint') {
      // A script's id is valid only in one process, so the breakpoint is recorded by URL instead.
      const { scriptId, ...place } = (params?.location ?? {}) as Params;
      const url = this.#scriptUrls.get(scriptId);
      const byUrl = { ...place, url, condition: params?.condition };
      if (url) this.#commands.set(id, { method: 'Debugger.setBreakpointByUrl', params: byUrl });
    }
  }

  scriptParsed({ scriptId, url }: Params): void {
    if (url) this.#scriptUrls.set(scriptId, url);
  }

  /**
   * Forgets the old process's ids, and returns the commands to send to the new one. Each comes with
   * its key, which for a breakpoint is the id that the client knows.
   */
  replay(): [string, Command][] {
    this.#scriptUrls.clear();
    this.#clientIds.clear();
    return [...this.#commands];
  }

  replayed(clientId: string, processId: unknown): void {
    if (processId !== undefined && processId !== clientId) this.#clientIds.set(processId, clientId);
  }

  clientId(processId: unknown): unknown {
    return this.#clientIds.get(processId) ?? processId;
  }

  processId(clientId: unknown): unknown {
    return [...this.#clientIds].find(([, id]) => id === clientId)?.[0] ?? clientId;
  }
}
