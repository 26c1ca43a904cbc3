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
  logFailure,
  type PluginDirectory,
  publicMessage,
} from '#core';
import { CHANGE_PATH, changePlugin } from './change-plugin.js';
import { readOrMakeKey } from './dashboard-key.js';
import { dashboardUrl, loginLink } from './login-link.js';
import { PAGE_FILES } from './page-files.js';
import { renderPrometheus } from './prometheus.js';
import { refusalOf } from './refusal-of.js';
import type { ServiceView } from './service-view.js';

interface Reply {
  readonly status?: number;
  readonly type: string;
  readonly text: string;
}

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
  private readonly server = createServer();

  constructor(
    private readonly settings: FramexSettings,
    private readonly view: ServiceView,
    private readonly directory: PluginDirectory,
  ) {}

  async start(): Promise<void> {
    const { dashboardHost: host, dashboardPort: port, dashboardKey } = this.settings.server;
    const key = dashboardKey ?? readOrMakeKey(this.settings.dataDir);
    this.server.on('request', (request, response) => void this.serve(request, response, key));
    await once(this.server.listen(port, host), 'listening').catch((error: unknown) => {
      throw explainListenError(error, {
        host,
        port,
        setting: 'server.dashboard_port',
        flag: '--dashboard-port',
      });
    });
    const url = dashboardUrl(host, (this.server.address() as AddressInfo).port);
    new Logger('FrameX').log(`Dashboard on ${url} (to log in: npx framex dashboard)`);
    // Not through the logger, whose lines are kept and sent on.
    if (dashboardKey === undefined && process.stdout.isTTY)
      process.stdout.write(`Log in to the dashboard: ${loginLink(url, key)}\n`);
  }

  stop(): void {
    this.server.close().closeAllConnections();
  }

  private async serve(
    request: IncomingMessage,
    response: ServerResponse,
    key: string,
  ): Promise<void> {
    const { server } = this.settings;
    const refusal = refusalOf(request, server, key);
    // Nobody knows a key that we have made, so a browser need not ask for it.
    if (refusal?.status === 401 && server.dashboardKey !== undefined)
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
          if (fault.hidden) logFailure(new Logger('FrameX'), 'The dashboard failed', fault);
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
      return json(await changePlugin(change, this.directory, this.view));
    }
    const [, job] = /^\/api\/jobs\/([\w-]+)\/retry$/.exec(path) ?? [];
    if (method === 'POST' && job)
      return (await this.view.jobs.retry(job))
        ? json({ message: 'done' })
        : json({ message: 'That job is running, done or gone.' }, 409);
    const asset = PAGE_FILES.get(path);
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
