import type { Params } from './cdp.ts';

/** Commands that stay in force until they are sent again. */
const SETTINGS = new Set([
  'Debugger.setAsyncCallStackDepth',
  'Debugger.setBlackboxPatterns',
  'Debugger.setBreakpointsActive',
  'Debugger.setPauseOnExceptions',
  'Debugger.setSkipAllPauses',
  'Runtime.setAsyncCallStackDepth',
  'Runtime.setCustomObjectFormatterEnabled',
  'Runtime.setMaxCallStackSizeToCapture',
]);
const BREAKPOINTS = new Set([
  'Debugger.setBreakpointByUrl',
  'Debugger.setInstrumentationBreakpoint',
]);

export interface Command {
  method: string;
  params: Params | undefined;
}

/** What one client has set up, as commands that set up the same in a new process. */
export class SessionState {
  /** In the order of their first sending, which matters: Runtime has to be enabled before Debugger. */
  readonly #commands = new Map<string, Command>();
  readonly #scriptUrls = new Map<unknown, unknown>();
  /** The ids that the present process gave to breakpoints that the client knows by another. */
  readonly #clientIds = new Map<unknown, string>();

  /** Whether a command is worth sending to the next process if the present one ends before it answers. */
  static outlivesProcess(method: string): boolean {
    return (
      SETTINGS.has(method) ||
      BREAKPOINTS.has(method) ||
      /\.(enable|disable|removeBreakpoint)$/.test(method)
    );
  }

  /** Records a command that succeeded, as the client sent it. */
  record({ method, params }: Command, result: Params = {}): void {
    const [domain, verb] = method.split('.');
    const id = String(result.breakpointId);
    if (verb === 'enable' || SETTINGS.has(method)) {
      this.#commands.set(method, { method, params });
    } else if (verb === 'disable') {
      for (const [key, command] of this.#commands)
        if (command.method.startsWith(`${domain}.`)) this.#commands.delete(key);
    } else if (BREAKPOINTS.has(method)) {
      this.#commands.set(id, { method, params });
    } else if (method === 'Debugger.removeBreakpoint') {
      this.#commands.delete(String(params?.breakpointId));
    } else if (method === 'Debugger.setBreakpoint') {
      // A script's id ends with its process; its URL does not.
      const { scriptId, ...place } = (params?.location ?? {}) as Params;
      const url = this.#scriptUrls.get(scriptId);
      const byUrl = { ...place, url, condition: params?.condition };
      if (url) this.#commands.set(id, { method: 'Debugger.setBreakpointByUrl', params: byUrl });
    }
  }

  scriptParsed({ scriptId, url }: Params): void {
    if (url) this.#scriptUrls.set(scriptId, url);
  }

  /** Begins a new process. Returns the commands for it, each with the client's id if it is a breakpoint. */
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
