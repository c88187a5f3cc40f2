import type { Inspector, Params } from './cdp.ts';
import type { Command } from './session-state.ts';

/**
 * A breakpoint in compiled code is a position, which an edit makes wrong. An editor moves it when Node pauses before
 * a script that has a source map, but Node makes that pause only for ES modules. This makes it for CommonJS.
 */
export class SourceMapPauses {
  /** The last that was seen of each such script, by URL. */
  readonly #scripts = new Map<unknown, Params>();
  /** Our breakpoints in the present process, and the URL of each. */
  readonly #entries = new Map<unknown, unknown>();
  /** Those that have had a breakpoint. One that the editor has moved has no position until the next pause. */
  readonly #wanted = new Set<unknown>();
  #isAsked = false;

  /** Sees each command of the client. */
  note({ params }: Command): void {
    this.#isAsked ||= params?.instrumentation === 'beforeScriptWithSourceMapExecution';
    if (this.#scripts.has(params?.url)) this.#wanted.add(params?.url);
  }

  /** Breaks at the top of those scripts, if the client has asked for these pauses. */
  prepare(process: Inspector): void {
    this.#entries.clear();
    for (const url of this.#isAsked ? this.#wanted : []) {
      // By a pattern, so that its id is none that the client may come to use.
      const urlRegex = `^(?:${String(url).replace(/\W/g, '\\$&')})$`;
      process.send(
        'Debugger.setBreakpointByUrl',
        { urlRegex, lineNumber: 0, columnNumber: 0 },
        (reply) => {
          if (reply?.result) this.#entries.set(reply.result.breakpointId, url);
        },
      );
    }
  }

  /** The event as the client is to see it, if at all. */
  translate(process: Inspector | undefined, method: string, params: Params): Params | undefined {
    if (method === 'Debugger.scriptParsed' && params.url) {
      if (params.sourceMapURL && !params.isModule) this.#scripts.set(params.url, params);
      else this.#scripts.delete(params.url);
    }
    if (this.#entries.has(params.breakpointId)) return undefined;
    const hits = Array.isArray(params.hitBreakpoints) ? params.hitBreakpoints : [];
    const breakpointId = hits.find((id) => this.#entries.has(id));
    if (breakpointId === undefined) return params;
    // Its place may be in a function, which runs again.
    void process?.call('Debugger.removeBreakpoint', { breakpointId });
    const { scriptId, url, sourceMapURL } =
      this.#scripts.get(this.#entries.get(breakpointId)) ?? {};
    const hitBreakpoints = hits.filter((id) => id !== breakpointId);
    return {
      ...params,
      reason: 'instrumentation',
      data: { scriptId, url, sourceMapURL },
      hitBreakpoints,
    };
  }
}
