import type WebSocket from 'ws';
import { Inspector, LAST_CALL, type Message, type Params } from './cdp.ts';
import { type Command, SessionState } from './session-state.ts';
import { SourceMapPauses } from './source-map-pauses.ts';

/** Every process numbers its scripts from 1, and js-debug drops a script whose id it has seen. */
const IDS_PER_PROCESS = 1_000_000;
const RESTARTED = { code: -32000, message: 'The worker was restarted' };

type Request = Command & { id: number };

/** One debugger client. Its connection stays open while the process behind it is replaced. */
export class Session {
  readonly #client: WebSocket;
  readonly #state = new SessionState();
  readonly #pauses = new SourceMapPauses();
  /** Requests that came while there was no process. */
  #queue: Request[] = [];
  #process: Inspector | undefined;
  #attaching: { url: string; done: Promise<void> } | undefined;
  #idOffset = -IDS_PER_PROCESS;
  #isPaused = false;
  readonly #threads = new Set<unknown>();

  constructor(client: WebSocket) {
    this.#client = client;
    client.on('message', (data) => {
      const request = parseRequest(String(data));
      if (request) this.#forward(request);
      else
        this.#tell({ error: { code: -32700, message: 'Expected JSON with an id and a method' } });
    });
    client.on('error', () => {}).on('close', () => this.detach());
  }

  /** Resolves when the process has all of the client's breakpoints. */
  attach(url: string): Promise<void> {
    if (this.#attaching?.url !== url) {
      this.detach();
      this.#attaching = { url, done: this.#connect(url) };
    }
    return this.#attaching.done;
  }

  /** Leaving also resumes a paused process, and lets one that has finished exit. */
  detach(): void {
    const process = this.#process;
    this.#attaching = undefined;
    this.#process = undefined;
    if (!process) return;
    process.close();
    if (this.#isPaused) this.#tell({ method: 'Debugger.resumed', params: {} });
    this.#isPaused = false;
    for (const sessionId of this.#threads)
      this.#tell({ method: 'NodeWorker.detachedFromWorker', params: { sessionId } });
    this.#threads.clear();
    this.#tell({ method: 'Runtime.executionContextsCleared', params: {} });
  }

  close(): void {
    this.detach();
    this.#client.terminate();
  }

  async #connect(url: string): Promise<void> {
    const process = await Inspector.connect(url);
    if (this.#attaching?.url !== url) return process?.close();
    // The next search tries again.
    if (!process) return this.detach();
    this.#process = process;
    this.#idOffset += IDS_PER_PROCESS;
    process.onEvent = (method, params) => this.#onEvent(method, params);
    void process.closed.then(() => this.#process === process && this.detach());
    for (const [clientId, { method, params }] of this.#state.replay()) {
      process.send(method, params, (reply) => {
        this.#state.replayed(clientId, reply?.result?.breakpointId);
        for (const location of (reply?.result?.locations ?? []) as Params[]) {
          this.#onEvent('Debugger.breakpointResolved', { breakpointId: clientId, location });
        }
      });
    }
    for (const request of this.#queue.splice(0)) this.#forward(request);
    this.#pauses.prepare(process);
    // Commands are carried out in order, so this reply stands for all before it.
    await process.askForLastCall();
  }

  #forward(request: Request): void {
    const { id, method } = request;
    // Only the endpoint may release a new process, once every client's breakpoints are in.
    if (method === 'Runtime.runIfWaitingForDebugger' || method.startsWith('NodeRuntime.notify')) {
      return this.#tell({ id, result: {} });
    }
    this.#pauses.note(request);
    if (!this.#process) return void this.#queue.push(request);
    const params = shiftScriptIds(request.params, -this.#idOffset);
    if (params?.breakpointId) params.breakpointId = this.#state.processId(params.breakpointId);
    this.#process.send(method, params, (reply) => {
      if (!reply && SessionState.outlivesProcess(method)) return void this.#queue.push(request);
      if (reply && !reply.error) this.#state.record(request, reply.result);
      this.#tell({ ...shiftScriptIds(reply ?? { error: RESTARTED }, this.#idOffset), id });
    });
  }

  #onEvent(method: string, received: Params): void {
    if (method === LAST_CALL) return this.detach();
    // Editors end the session when the main context goes.
    if (method === 'Runtime.executionContextDestroyed' && received.executionContextId === 1) return;
    const params = shiftScriptIds(
      this.#pauses.translate(this.#process, method, received),
      this.#idOffset,
    );
    if (!params) return;
    if (params.breakpointId) params.breakpointId = this.#state.clientId(params.breakpointId);
    if (Array.isArray(params.hitBreakpoints)) {
      params.hitBreakpoints = params.hitBreakpoints.map((id) => this.#state.clientId(id));
    }
    if (method === 'Debugger.scriptParsed') this.#state.scriptParsed(params);
    if (method === 'Debugger.paused' || method === 'Debugger.resumed')
      this.#isPaused = method === 'Debugger.paused';
    if (method === 'NodeWorker.attachedToWorker') this.#threads.add(params.sessionId);
    if (method === 'NodeWorker.detachedFromWorker') this.#threads.delete(params.sessionId);
    this.#tell({ method, params });
  }

  #tell(message: Message): void {
    this.#client.send(JSON.stringify(message), () => {});
  }
}

function parseRequest(text: string): Request | undefined {
  try {
    const { id, method, params } = JSON.parse(text);
    return typeof id === 'number' && typeof method === 'string'
      ? { id, method, params }
      : undefined;
  } catch {
    return undefined;
  }
}

/** A copy with every script id moved by `offset`. An id of an earlier process comes out negative, and so unknown. */
function shiftScriptIds<Value>(value: Value, offset: number): Value {
  if (Array.isArray(value)) return value.map((each) => shiftScriptIds(each, offset)) as Value;
  if (typeof value !== 'object' || value === null) return value;
  const isLocation = 'subtype' in value && value.subtype === 'internal#location';
  const entries = Object.entries(value).map(([key, each]) => {
    if (key === 'scriptId' && typeof each === 'string' && /^[1-9]\d*$/.test(each))
      return [key, String(Number(each) + offset)];
    // In a remote object and in a call's argument, `value` is the program's own data. In a property it is a remote object.
    return [
      key,
      key === 'value' && !('name' in value) && !isLocation ? each : shiftScriptIds(each, offset),
    ];
  });
  return Object.fromEntries(entries);
}
