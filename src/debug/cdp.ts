import { get } from 'node:http';
import { WebSocket } from 'ws';
import { LOOPBACK } from '../util/net.ts';

const DISCOVERY_TIMEOUT_MS = 500;
const HANDSHAKE_TIMEOUT_MS = 2000;

export type Params = Record<string, unknown>;

/** A message of the Chrome DevTools Protocol: a command, a reply or an event. */
export interface Message {
  id?: number;
  method?: string;
  params?: Params;
  result?: Params;
  error?: { code: number; message: string };
}

/** A connection to one Node process's inspector. */
export class Inspector {
  readonly closed: Promise<void>;
  onEvent: (method: string, params: Params) => void = () => {};
  readonly #socket: WebSocket;
  readonly #pending = new Map<number, (reply: Message | undefined) => void>();
  #lastId = 0;

  /** Resolves to undefined if the process does not answer. */
  static connect(url: string): Promise<Inspector | undefined> {
    return new Promise((resolve) => {
      const socket = new WebSocket(url, {
        perMessageDeflate: false,
        handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
        maxPayload: 0,
      });
      socket
        .on('error', () => resolve(undefined))
        .once('open', () => resolve(new Inspector(socket)));
    });
  }

  private constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.on('message', (data) => {
      const message: Message = JSON.parse(String(data));
      if (message.id === undefined) return this.onEvent(message.method ?? '', message.params ?? {});
      this.#pending.get(message.id)?.(message);
      this.#pending.delete(message.id);
    });
    this.closed = new Promise<void>((resolve) => socket.once('close', () => resolve())).then(() =>
      this.#failPendingCommands(),
    );
  }

  /**
   * Sends a command. Replies and events are delivered in the order in which they arrive, which a
   * promise would not ensure. `onReply` gets undefined if the connection ends first.
   */
  send(
    method: string,
    params: Params | undefined,
    onReply: (reply: Message | undefined) => void,
  ): void {
    if (this.#socket.readyState !== WebSocket.OPEN) return onReply(undefined);
    this.#pending.set(++this.#lastId, onReply);
    this.#socket.send(JSON.stringify({ id: this.#lastId, method, params }));
  }

  call(method: string, params?: Params): Promise<Message | undefined> {
    return new Promise((resolve) => this.send(method, params, resolve));
  }

  async evaluate(expression: string): Promise<unknown> {
    const reply = await this.call('Runtime.evaluate', { expression, returnByValue: true });
    return (reply?.result?.result as { value?: unknown } | undefined)?.value;
  }

  /**
   * A Node process that has run its last line waits for its debuggers to disconnect. This asks it
   * to send the `WAITING_FOR_DISCONNECT` event at that moment.
   */
  notifyWhenWaitingForDisconnect(): Promise<unknown> {
    return this.call('NodeRuntime.notifyWhenWaitingForDisconnect', { enabled: true });
  }

  close(): void {
    this.onEvent = () => {};
    this.#socket.terminate();
    this.#failPendingCommands();
  }

  #failPendingCommands(): void {
    const waiting = [...this.#pending.values()];
    this.#pending.clear();
    for (const onReply of waiting) onReply(undefined);
  }
}

export const WAITING_FOR_DISCONNECT = 'NodeRuntime.waitingForDisconnect';

/** Resolves to the WebSocket URL of the inspector on a loopback port, if one answers there. */
export function findInspector(port: number): Promise<string | undefined> {
  return new Promise((resolve) => {
    const options = {
      host: LOOPBACK,
      port,
      path: '/json/list',
      agent: false,
      signal: AbortSignal.timeout(DISCOVERY_TIMEOUT_MS),
    };
    get(options, (response) => {
      let body = '';
      response.on('data', (chunk) => {
        body += chunk;
      });
      response.on('close', () => {
        const id = /"webSocketDebuggerUrl":\s*"ws:\/\/[^/]+\/([\w-]+)"/.exec(body)?.[1];
        resolve(id && `ws://${LOOPBACK}:${port}/${id}`);
      });
    }).on('error', () => resolve(undefined));
  });
}
