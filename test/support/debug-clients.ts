import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import WebSocket from 'ws';
import { Inbox, until } from './inbox.ts';

export const inspectorUrl = (port) =>
  until('an inspector', () =>
    fetch(`http://127.0.0.1:${port}/json/list`).then(
      async (response) => (await response.json())[0].webSocketDebuggerUrl,
      () => undefined,
    ),
  );

/** A Chrome DevTools Protocol client that opens as js-debug does. */
export async function attachInspector(port, transcript) {
  const socket = new WebSocket(await inspectorUrl(port), { headers: { host: 'localhost' } });
  onTestFinished(() => socket.terminate());
  const inbox = new Inbox(transcript);
  socket.on('message', (data) => inbox.push(JSON.parse(data)));
  await once(socket, 'open');
  let lastId = 0;
  const client = {
    socket,
    all: (method) =>
      inbox.all.filter((message) => message.method === method).map(({ params }) => params),
    event: async (method) =>
      (await inbox.take(method, (message) => message.method === method)).params,
    async call(method, params = {}) {
      const id = ++lastId;
      socket.send(JSON.stringify({ id, method, params }));
      const { result, error } = await inbox.take(
        `the reply to ${method}`,
        (message) => message.id === id,
      );
      return result ?? { error };
    },
  };
  await client.call('NodeWorker.enable', { waitForDebuggerOnStart: false });
  await client.call('Runtime.enable');
  await client.call('Debugger.enable');
  await client.call('Runtime.runIfWaitingForDebugger');
  return client;
}

/** A Debug Adapter Protocol client that, like an editor, opens a session for each child process. */
export class Editor {
  #breakpoints;
  #transcript;
  stops;
  /** For `startDebugging`. */
  onChild;

  constructor(path, line, transcript) {
    this.#breakpoints = { source: { path }, breakpoints: [{ line }] };
    this.#transcript = transcript;
    this.stops = new Inbox(transcript);
    this.sessions = new Inbox(transcript);
    this.output = '';
  }

  attach(configuration) {
    const socket = connect(configuration.connect);
    onTestFinished(() => void socket.destroy());
    return this.open(socket, socket, 'attach', configuration);
  }

  async open(input, output, request, configuration) {
    const inbox = new Inbox(this.#transcript);
    let seq = 0;
    const send = (message) => {
      const body = JSON.stringify({ seq: ++seq, ...message });
      output.write(`Content-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`, () => {});
      return seq;
    };
    const call = (command, args = {}) => {
      const id = send({ type: 'request', command, arguments: args });
      return inbox.take(`the reply to ${command}`, (message) => message.request_seq === id);
    };
    const session = { call, inbox, configuration };
    output.on('error', () => {});
    readMessages(input, (message) => {
      inbox.push(message);
      if (message.event === 'output') this.output += message.body.output;
      if (message.event === 'stopped')
        this.stops.push({ session, threadId: message.body.threadId });
      // A child may be gone before its session is open.
      if (message.event === 'debugpyAttach') this.attach(message.body).catch(() => {});
      if (message.type !== 'request') return;
      send({ type: 'response', command: message.command, request_seq: message.seq, success: true });
      if (message.command === 'startDebugging') this.onChild(message.arguments).catch(() => {});
    });
    const adapterID = configuration.type ?? 'debugpy';
    await call('initialize', {
      adapterID,
      pathFormat: 'path',
      linesStartAt1: true,
      columnsStartAt1: true,
    });
    const started = call(request, configuration);
    started.catch(() => {});
    await inbox.take('initialized', ({ event }) => event === 'initialized');
    await call('setBreakpoints', this.#breakpoints);
    await call('configurationDone');
    await started;
    this.sessions.push(session);
    return session;
  }

  /** As an editor does when a save has moved the line. */
  async moveBreakpoint(session, line) {
    this.#breakpoints.breakpoints = [{ line }];
    await session.call('setBreakpoints', { ...this.#breakpoints, sourceModified: true });
  }

  /** Waits for a breakpoint hit, and evaluates an expression there. */
  async hit(expression) {
    const { session, threadId } = await this.stops.take('a breakpoint hit');
    const [frame] = (await session.call('stackTrace', { threadId })).body.stackFrames;
    const { result } = (await session.call('evaluate', { expression, frameId: frame.id })).body;
    return {
      value: result,
      line: frame.line,
      file: frame.source?.path,
      resume: () => session.call('continue', { threadId }),
    };
  }
}

function readMessages(input, onMessage) {
  let buffer = Buffer.alloc(0);
  input.on('data', (chunk) => {
    buffer = Buffer.concat([buffer, chunk]);
    for (;;) {
      const header = /^Content-Length: (\d+)\r\n\r\n/.exec(buffer.toString('latin1', 0, 64));
      const end = header && header[0].length + Number(header[1]);
      if (!header || buffer.length < end) return;
      const message = JSON.parse(buffer.subarray(header[0].length, end));
      buffer = buffer.subarray(end);
      onMessage(message);
    }
  });
}
