import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';
import { startApp } from './app.js';

/** An OpenAPI document of operations given as `'GET /path'`. */
export function documentOf(operations: string[] | Record<string, object>, rest = {}) {
  const paths = {};
  for (const [name, operation] of Array.isArray(operations)
    ? operations.map((each) => [each, {}] as const)
    : Object.entries(operations)) {
    const [method, path] = name.split(' ');
    (paths[path] ??= {})[method.toLowerCase()] = {
      responses: { 200: { description: 'ok' } },
      ...operation,
    };
  }
  return { openapi: '3.1.0', info: { title: 'Upstream', version: '1' }, paths, ...rest };
}

export async function startServer(listener: RequestListener, port = 0) {
  const server = createServer(listener).listen(port, '127.0.0.1');
  await once(server, 'listening');
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  return { server, stop, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

export function sendJson(response, value: unknown, status = 200) {
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(value));
}

/** Serves `state.document`. Other requests are noted, and by default answered with what was asked. */
export async function startUpstream(document: unknown, listener?: RequestListener, port = 0) {
  const state = { document, requests: [] as { method: string; url: string; headers: any }[] };
  const started = await startServer((request, response) => {
    const { method, url, headers } = request;
    if (url === '/api/v1/openapi.json') return void response.writeHead(404).end();
    if (url === '/openapi.json')
      return void response.end(
        typeof state.document === 'string' ? state.document : JSON.stringify(state.document),
      );
    state.requests.push({ method: method!, url: url!, headers });
    return listener ? listener(request, response) : sendJson(response, { method, url });
  }, port);
  return { ...started, state };
}

export function proxySettings(proxy: object, { server = {}, ...rest }: any = {}) {
  return {
    loadBuiltinPlugins: ['proxy' as const],
    server: { enableProxy: true, ...server },
    plugins: { proxy },
    ...rest,
  };
}

export function startProxy(proxy: object, rest?: object, plugins: any[] = []) {
  return startApp({ plugins, settings: proxySettings(proxy, rest) });
}

/** Settings that let anyone use the routes that get an upstream's key. */
export const OPEN = { auth: { rules: { '/*': 'public' as const } } };
