import type { Inspector, Params } from './cdp.ts';
import type { Command } from './session-state.ts';

/**
 * Pauses before a CommonJS script that has a source map. A breakpoint in compiled code is a line
 * and column, which an edit makes wrong. An editor corrects it when Node pauses before such a
 * script, but Node itself makes that pause only for ES modules.
 */
export class SourceMapPauses {
  /** The latest `scriptParsed` event of each CommonJS script with a source map, by URL. */
  readonly #scripts = new Map<unknown, Params>();
  /** Maps the id of each breakpoint that reworker has set in the current process to its URL. */
  readonly #ownBreakpoints = new Map<unknown, unknown>();
  /**
   * The scripts in which the client has ever set a breakpoint. None is removed, because a
   * breakpoint that the editor has moved has no position until the next pause.
   */
  readonly #urlsWithBreakpoints = new Set<unknown>();
  #clientWantsPauses = false;

  /** Learns from a client's command whether it wants these pauses, and in which scripts. */
  note({ params }: Command): void {
    this.#clientWantsPauses ||= params?.instrumentation === 'beforeScriptWithSourceMapExecution';
    if (this.#scripts.has(params?.url)) this.#urlsWithBreakpoints.add(params?.url);
  }

  /**
   * Sets a breakpoint at the top of each script in `#urlsWithBreakpoints`, if the client has asked
   * for these pauses.
   */
  prepare(process: Inspector): void {
    this.#ownBreakpoints.clear();
    for (const url of this.#clientWantsPauses ? this.#urlsWithBreakpoints : []) {
      // The breakpoint is set by a regex, so that its id cannot clash with one that the client
      // later sets by URL at the same place.
      const urlRegex = `^(?:${String(url).replace(/\W/g, '\\$&')})$`;
      process.send(
        'Debugger.setBreakpointByUrl',
        { urlRegex, lineNumber: 0, columnNumber: 0 },
        (reply) => {
          if (reply?.result) this.#ownBreakpoints.set(reply.result.breakpointId, url);
        },
      );
    }
  }

  /** Returns the event's params as the client should see them, or undefined to hide the event. */
  translate(process: Inspector | undefined, method: string, params: Params): Params | undefined {
    if (method === 'Debugger.scriptParsed' && params.url) {
      if (params.sourceMapURL && !params.isModule) this.#scripts.set(params.url, params);
      else this.#scripts.delete(params.url);
    }
    if (this.#ownBreakpoints.has(params.breakpointId)) return undefined;
    const hits = Array.isArray(params.hitBreakpoints) ? params.hitBreakpoints : [];
    const breakpointId = hits.find((id) => this.#ownBreakpoints.has(id));
    if (breakpointId === undefined) return params;
    // The breakpoint is removed after one hit, because it may lie in a function that runs again.
    void process?.call('Debugger.removeBreakpoint', { breakpointId });
    const { scriptId, url, sourceMapURL } =
      this.#scripts.get(this.#ownBreakpoints.get(breakpointId)) ?? {};
    const hitBreakpoints = hits.filter((id) => id !== breakpointId);
    return {
      ...params,
      reason: 'instrumentation',
      data: { scriptId, url, sourceMapURL },
      hitBreakpoints,
    };
  }
}
