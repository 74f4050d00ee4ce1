// The port, the guard and the health routes. All else loads on the first request for it, so that a process at which
// nobody looks pays for no web framework.

import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Binding, checkBind, currentSecurity, errorCode, errorMessage, MillraceError } from '@millrace/common';
import { advertisedHost, formatAddress } from '@millrace/rpc';
import type { ApiFailure } from '../api.js';
import type { App } from './app.js';
import { guardRequest } from './guard.js';
import type { Site } from './site.js';

const HEALTH_ROUTES = ['/health', '/healthz', '/ready', '/readyz'];
const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};

export interface ListenOptions extends Binding {
  readonly port: number;
  /** Nobody asked for this very port, so a free one will do if it is taken. */
  readonly portIsDefault: boolean;
}

export interface Route {
  readonly method: string;
  /** With `:name` for each parameter. */
  readonly path: string;
}

/** It never keeps the process alive. */
export interface WebServer {
  readonly url: string;
  /** Every route that it serves. */
  routes(): Promise<Route[]>;
  close(): void;
}

function answer(response: ServerResponse, status: number, body: object): void {
  response.writeHead(status, { 'content-type': 'application/json; charset=utf-8' }).end(`${JSON.stringify(body)}\n`);
}

function refuse(response: ServerResponse, status: number, code: string, message: string): void {
  if (status === 401) response.setHeader('www-authenticate', 'Bearer');
  answer(response, status, { error: { code, message } } satisfies ApiFailure);
}

function handle(site: Site, app: () => Promise<App>, request: IncomingMessage, response: ServerResponse): void {
  for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
  const refusal = guardRequest(request);
  const path = request.url?.split('?', 1)[0] ?? '';
  if (refusal) {
    refuse(response, refusal.status, refusal.status === 401 ? 'UNAUTHENTICATED' : 'FORBIDDEN', refusal.message);
  } else if (HEALTH_ROUTES.includes(path) && (request.method === 'GET' || request.method === 'HEAD')) {
    const reason = path.startsWith('/ready') ? site.whyNotReady() : undefined;
    answer(response, reason ? 503 : 200, reason ? { status: 'not ready', reason } : { status: 'ok' });
  } else {
    app()
      .then((loaded) => loaded.handle(request, response))
      .catch((error: unknown) =>
        response.headersSent ? response.destroy() : refuse(response, 500, 'INTERNAL', errorMessage(error)),
      );
  }
}

async function bind(server: Server, { host, port, portIsDefault }: ListenOptions): Promise<void> {
  try {
    await once(server.listen({ host, port, exclusive: true }), 'listening');
  } catch (cause) {
    if (portIsDefault && errorCode(cause) === 'EADDRINUSE')
      return bind(server, { host, port: 0, portIsDefault: false });
    throw new MillraceError('CANNOT_LISTEN', `Cannot serve HTTP on ${host}:${port}: ${errorMessage(cause)}`, {
      hint: 'Choose another port with --webui-port, or ui.port for a local driver. 0 picks a free one.',
    });
  }
}

export async function serve(site: Site, options: ListenOptions): Promise<WebServer> {
  checkBind(options.host);
  const { tls } = currentSecurity();
  const server = tls ? (await import('node:https')).createServer({ cert: tls.cert, key: tls.key }) : createServer();
  let loading: Promise<App> | undefined;
  const app = (): Promise<App> => (loading ??= import('./app.js').then(({ createApp }) => createApp(site)));
  server.on('request', (request, response) => handle(site, app, request, response));
  server.on('connection', (socket) => socket.unref());
  await bind(server, options);
  server.unref();
  const address = formatAddress(
    advertisedHost(options.host, options.advertiseHost),
    (server.address() as AddressInfo).port,
  );
  return {
    url: `${tls ? 'https' : 'http'}://${address}`,
    routes: async () => [...HEALTH_ROUTES.map((path) => ({ method: 'GET', path })), ...(await app()).routes],
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
