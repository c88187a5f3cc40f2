import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { errorMessage, ReworkerError } from '../errors.ts';
import type { Emit } from '../events.ts';
import { nodeOptionsOf } from '../runtimes/node.ts';
import type { Launch } from '../util/command.ts';
import { type Endpoint, formatEndpoint, probePort } from '../util/net.ts';
import { packageFile } from '../util/paths.ts';
import { findInspector, Inspector } from './cdp.ts';
import type { Debugger } from './debugger.ts';
import { PRELOAD_VARIABLE, type PreloadSettings } from './preload-settings.ts';
import { Session } from './session.ts';

const SEARCH_EVERY_MS = { atFirst: 10, later: 100 };
const FAST_SEARCH_DURATION_MS = 5000;

/**
 * Opens an inspector endpoint whose URL stays the same across restarts. It forwards each client to
 * the Node process that is currently the worker.
 */
export async function openInspectorEndpoint(
  endpoint: Endpoint,
  title: string,
  emit: Emit,
): Promise<Debugger> {
  const id = crypto.randomUUID();
  const sessions = new Set<Session>();
  const sockets = new WebSocketServer({ noServer: true, perMessageDeflate: false });
  const server = createServer((request, response) => {
    const body = hasSafeHostHeader(request) ? discoveryResponse(request, id, title) : undefined;
    response.writeHead(body ? 200 : 400, {
      'content-type': 'application/json; charset=UTF-8',
      connection: 'close',
    });
    response.end(body && JSON.stringify(body));
  });
  server.on('upgrade', (request, socket, head) => {
    if (!hasSafeHostHeader(request) || request.url !== `/${id}`) {
      socket
        .on('error', () => {})
        .end('HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n', () => socket.destroy());
      return;
    }
    sockets.handleUpgrade(request, socket, head, (client) => {
      const session = new Session(client);
      sessions.add(session);
      client.on('close', () => sessions.delete(session));
    });
  });
  await once(server.listen(endpoint.port, endpoint.host), 'listening').catch((error: unknown) => {
    throw new ReworkerError(
      `--debug: cannot listen on ${formatEndpoint(endpoint)}: ${errorMessage(error)}`,
    );
  });
  emit({ type: 'debugger', runtime: 'node', url: `ws://${formatEndpoint(endpoint)}/${id}` });

  let settings: PreloadSettings = { port: 0, waits: false };
  return {
    async prepare(launch, launchers) {
      settings = {
        port: (await probePort(0)) ?? 0,
        waits: sessions.size > 0,
        nodeOptions: nodeOptionsOf(launch),
        launchers,
      };
      return withPreload(launch, settings);
    },
    follow() {
      const stop = new AbortController();
      followRun(settings, sessions, stop.signal).catch(() => {});
      return () => {
        stop.abort();
        for (const session of sessions) session.detach();
      };
    },
    async close() {
      for (const session of sessions) session.close();
      server.closeAllConnections();
      await once(server.close(), 'close');
    },
  };
}

/**
 * Looks for the run's inspector, and attaches every client to it. The search lasts as long as the
 * run, because a script may start several Node processes in turn.
 */
async function followRun(
  { port, waits }: PreloadSettings,
  sessions: Set<Session>,
  signal: AbortSignal,
): Promise<void> {
  const startedAt = Date.now();
  let resumedUrl: string | undefined;
  for (;;) {
    const url = waits || sessions.size > 0 ? await findInspector(port) : undefined;
    if (signal.aborted) return;
    if (url) await Promise.all([...sessions].map((session) => session.attach(url)));
    if (url && waits && url !== resumedUrl) {
      const inspector = await Inspector.connect(url);
      if (await inspector?.call('Runtime.runIfWaitingForDebugger')) resumedUrl = url;
      inspector?.close();
    }
    const isEarly = !resumedUrl && waits && Date.now() - startedAt < FAST_SEARCH_DURATION_MS;
    await sleep(isEarly ? SEARCH_EVERY_MS.atFirst : SEARCH_EVERY_MS.later, undefined, { signal });
  }
}

function withPreload(launch: Launch, settings: PreloadSettings): Launch {
  // If a client is attached to the endpoint, an editor's auto-attach would debug the worker a
  // second time, so its variable is removed.
  const { VSCODE_INSPECTOR_OPTIONS, ...others } = launch.env;
  const env = settings.waits ? others : launch.env;
  const preload = `--inspect-publish-uid=http --require ${JSON.stringify(packageFile('dist/bundle/preload.cjs'))}`;
  const NODE_OPTIONS = `${preload} ${settings.nodeOptions ?? ''}`.trim();
  return { ...launch, env: { ...env, NODE_OPTIONS, [PRELOAD_VARIABLE]: JSON.stringify(settings) } };
}

/**
 * Accepts only `localhost` or an IP address as the Host header, as Node does. A web page could
 * point any other name at this machine (DNS rebinding) and read the endpoint's secret id.
 */
function hasSafeHostHeader({ headers }: IncomingMessage): boolean {
  const host = (headers.host ?? '').replace(/:\d+$/, '').replace(/^\[(.*)]$/, '$1');
  return host.toLowerCase() === 'localhost' || (isIP(host) !== 0 && !/^(0\.|::$)/.test(host));
}

function discoveryResponse(
  { url, headers }: IncomingMessage,
  id: string,
  title: string,
): object | undefined {
  const path = url?.replace(/\/?(\?.*)?$/, '');
  if (path === '/json/version')
    return { Browser: `node.js/${process.version}`, 'Protocol-Version': '1.1' };
  if (path !== '/json' && path !== '/json/list') return undefined;
  const address = `${headers.host}/${id}`;
  const target = {
    id,
    title,
    type: 'node',
    description: 'node.js instance',
    url: 'file://',
    devtoolsFrontendUrl: `devtools://devtools/bundled/js_app.html?experiments=true&v8only=true&ws=${address}`,
    webSocketDebuggerUrl: `ws://${address}`,
  };
  return [target];
}
