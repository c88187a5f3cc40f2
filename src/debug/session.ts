import type WebSocket from 'ws';
import { Inspector, type Message, type Params, WAITING_FOR_DISCONNECT } from './cdp.ts';
import { type Command, SessionState } from './session-state.ts';
import { SourceMapPauses } from './source-map-pauses.ts';

/**
 * Each process gets its own range of script ids. Node numbers the scripts of every process from 1,
 * and js-debug ignores a script whose id it has already seen.
 */
const SCRIPT_IDS_PER_PROCESS = 1_000_000;
const RESTARTED_ERROR = { code: -32000, message: 'The worker was restarted' };

type Request = Command & { id: number };

/**
 * Serves one debugger client, whose connection stays open while the worker's process is replaced.
 */
export class Session {
  readonly #client: WebSocket;
  readonly #state = new SessionState();
  readonly #pauses = new SourceMapPauses();
  /** The requests that wait for the next process to be attached. */
  #queue: Request[] = [];
  #process: Inspector | undefined;
  #attaching: { url: string; done: Promise<void> } | undefined;
  #scriptIdOffset = -SCRIPT_IDS_PER_PROCESS;
  #isPaused = false;
  readonly #threads = new Set<unknown>();

  constructor(client: WebSocket) {
    this.#client = client;
    client.on('message', (data) => {
      const request = parseRequest(String(data));
      if (request) this.#forward(request);
      else
        this.#sendToClient({
          error: { code: -32700, message: 'Expected JSON with an id and a method' },
        });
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

  /** Disconnects from the process. That also resumes it if paused, and lets it exit if finished. */
  detach(): void {
    const process = this.#process;
    this.#attaching = undefined;
    this.#process = undefined;
    if (!process) return;
    process.close();
    if (this.#isPaused) this.#sendToClient({ method: 'Debugger.resumed', params: {} });
    this.#isPaused = false;
    for (const sessionId of this.#threads)
      this.#sendToClient({ method: 'NodeWorker.detachedFromWorker', params: { sessionId } });
    this.#threads.clear();
    this.#sendToClient({ method: 'Runtime.executionContextsCleared', params: {} });
  }

  close(): void {
    this.detach();
    this.#client.terminate();
  }

  async #connect(url: string): Promise<void> {
    const process = await Inspector.connect(url);
    if (this.#attaching?.url !== url) return process?.close();
    // Detaching forgets the URL, so that the endpoint's next search for the inspector tries again.
    if (!process) return this.detach();
    this.#process = process;
    this.#scriptIdOffset += SCRIPT_IDS_PER_PROCESS;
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
    // Node carries out commands in order, so this reply shows that all earlier ones are done.
    await process.notifyWhenWaitingForDisconnect();
  }

  #forward(request: Request): void {
    const { id, method } = request;
    // A client may not let a new process run: the endpoint does that once every client's
    // breakpoints are set. The `NodeRuntime.notify…` commands are also reserved for reworker.
    if (method === 'Runtime.runIfWaitingForDebugger' || method.startsWith('NodeRuntime.notify')) {
      return this.#sendToClient({ id, result: {} });
    }
    this.#pauses.note(request);
    if (!this.#process) return void this.#queue.push(request);
    const params = shiftScriptIds(request.params, -this.#scriptIdOffset);
    if (params?.breakpointId) params.breakpointId = this.#state.processId(params.breakpointId);
    this.#process.send(method, params, (reply) => {
      if (!reply && SessionState.outlivesProcess(method)) return void this.#queue.push(request);
      if (reply && !reply.error) this.#state.record(request, reply.result);
      this.#sendToClient({
        ...shiftScriptIds(reply ?? { error: RESTARTED_ERROR }, this.#scriptIdOffset),
        id,
      });
    });
  }

  #onEvent(method: string, received: Params): void {
    if (method === WAITING_FOR_DISCONNECT) return this.detach();
    // This event is not forwarded, because editors end the session when the main context is gone.
    if (method === 'Runtime.executionContextDestroyed' && received.executionContextId === 1) return;
    const params = shiftScriptIds(
      this.#pauses.translate(this.#process, method, received),
      this.#scriptIdOffset,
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
    this.#sendToClient({ method, params });
  }

  #sendToClient(message: Message): void {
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

/**
 * Returns a copy with `offset` added to every script id. When a client sends an id from an earlier
 * process, the result is negative, so the current process does not mistake it for one of its own.
 */
function shiftScriptIds<Value>(value: Value, offset: number): Value {
  if (Array.isArray(value)) return value.map((each) => shiftScriptIds(each, offset)) as Value;
  if (typeof value !== 'object' || value === null) return value;
  const isLocation = 'subtype' in value && value.subtype === 'internal#location';
  const entries = Object.entries(value).map(([key, each]) => {
    if (key === 'scriptId' && typeof each === 'string' && /^[1-9]\d*$/.test(each))
      return [key, String(Number(each) + offset)];
    // In a remote object or a call's argument, `value` is the program's own data and must not
    // change. In a property, which has a `name`, it is a remote object and may contain script ids.
    return [
      key,
      key === 'value' && !('name' in value) && !isLocation ? each : shiftScriptIds(each, offset),
    ];
  });
  return Object.fromEntries(entries);
}
