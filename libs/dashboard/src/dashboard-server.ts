import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Logger } from '@nestjs/common';
import type { FramexSettings } from '#config';
import {
  explainListenError,
  faultOf,
  type Feature,
  type PluginDirectory,
  publicMessage,
} from '#core';
import { CHANGE_PATH, changePlugin } from './change-plugin.js';
import { renderPrometheus } from './prometheus.js';
import { refusalOf } from './refusal-of.js';
import type { ServiceView } from './service-view.js';

interface Reply {
  readonly status?: number;
  readonly type: string;
  readonly text: string;
}

const FILES = new Map([
  ['/', { file: 'index.html', type: 'text/html' }],
  ['/dashboard.css', { file: 'dashboard.css', type: 'text/css' }],
  ['/dashboard.js', { file: 'dashboard.js', type: 'text/javascript' }],
  ['/dom.js', { file: 'dom.js', type: 'text/javascript' }],
  ['/calls.js', { file: 'calls.js', type: 'text/javascript' }],
  ['/graph.js', { file: 'graph.js', type: 'text/javascript' }],
]);

const LINES = 'application/x-ndjson';

const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': "default-src 'self'; img-src data:; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
};

function json(value: unknown, status?: number): Reply {
  return { status, type: 'application/json', text: JSON.stringify(value) };
}

/** The dashboard and `/metrics`, on a port of their own. */
export class DashboardServer implements Feature {
  private readonly server = createServer((request, response) => void this.serve(request, response));

  constructor(
    private readonly settings: FramexSettings['server'],
    private readonly view: ServiceView,
    private readonly directory: PluginDirectory,
  ) {}

  async start(): Promise<void> {
    const { dashboardHost: host, dashboardPort: port } = this.settings;
    await once(this.server.listen(port, host), 'listening').catch((error: unknown) => {
      throw explainListenError(error, {
        host,
        port,
        setting: 'server.dashboard_port',
        flag: '--dashboard-port',
      });
    });
    new Logger('FrameX').log(
      `Dashboard on http://${host.includes(':') ? `[${host}]` : host}:${(this.server.address() as AddressInfo).port}`,
    );
  }

  stop(): void {
    this.server.close().closeAllConnections();
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refusal = refusalOf(request, this.settings);
    if (refusal?.status === 401)
      response.setHeader('WWW-Authenticate', 'Basic realm="FrameX dashboard"');
    // A client that asks for lines gets each step of a change as one, and then the outcome with its status.
    const tell = (step: string): void => {
      if (request.headers.accept !== LINES) return;
      if (!response.headersSent) response.writeHead(200, { ...HEADERS, 'Content-Type': LINES });
      response.write(`${JSON.stringify({ step })}\n`);
    };
    const {
      status = 200,
      type,
      text,
    } = refusal
      ? json(refusal, refusal.status)
      : await this.route(request, tell).catch((error: unknown) => {
          const fault = faultOf(error);
          if (fault.hidden)
            new Logger('FrameX').error(`The dashboard failed: ${fault.message}`, fault.stack);
          return json({ status: fault.status, message: publicMessage(fault) }, fault.status);
        });
    if (!response.headersSent)
      response.writeHead(status, {
        ...HEADERS,
        'Content-Type': type.includes('charset') ? type : `${type}; charset=utf-8`,
      });
    response.end(text);
  }

  private async route(
    { method, url = '' }: IncomingMessage,
    tell: (step: string) => void,
  ): Promise<Reply> {
    const [path = '', search] = url.split('?');
    const [, name, action = ''] = CHANGE_PATH.exec(path) ?? [];
    if (method === 'POST' && name) {
      const change = { name, action, query: new URLSearchParams(search), tell };
      return json(await changePlugin(change, this.directory, this.view.cluster?.replicas));
    }
    const [, job] = /^\/api\/jobs\/([\w-]+)\/retry$/.exec(path) ?? [];
    if (method === 'POST' && job)
      return (await this.view.jobs.retry(job))
        ? json({ message: 'done' })
        : json({ message: 'That job is running, done or gone.' }, 409);
    const asset = FILES.get(path);
    if (method === 'GET' && asset)
      return {
        type: asset.type,
        text: await readFile(new URL(`../assets/${asset.file}`, import.meta.url), 'utf8'),
      };
    if (method === 'GET' && path === '/api/state') return json(await this.view.state());
    if (method === 'GET' && path === '/api/calls')
      return json(await this.view.callsOf(new URLSearchParams(search).get('request') ?? ''));
    if (method === 'GET' && path === '/metrics') return renderPrometheus(this.view);
    return json({ message: 'Not Found' }, 404);
  }
}
