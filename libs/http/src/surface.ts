import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { ExpressAdapter } from '@nestjs/platform-express';
import type { Request, Response } from 'express';
import {
  ApiRegistry,
  type ApiSource,
  type DocumentFragment,
  type HttpSurface,
  type InjectedRequest,
  ownerOf,
  type PageHandler,
  type ReplySink,
  type WebSocketRoutes,
} from '#core';
import { fragmentOf } from './docs/describe-source.js';
import { SwaggerScan } from './docs/swagger-scan.js';
import type { RouteMatch } from './exchange.js';
import { injectRequest } from './internals/inject-request.js';
import { GlobalGuards } from './pipeline/global-guards.js';
import { Pages } from './pipeline/pages.js';
import { HostRoutes } from './routing/host-routes.js';

export const OUR_LISTENER = (): void => undefined;

/** What the HTTP side offers other libs. */
@Injectable()
export class Surface implements HttpSurface {
  /** Set by `setupFramex`. */
  isSetUp = false;
  readonly webSockets: WebSocketRoutes[] = [];

  constructor(
    private readonly adapterHost: HttpAdapterHost<ExpressAdapter>,
    private readonly scan: SwaggerScan,
    private readonly registry: ApiRegistry,
    private readonly pages: Pages,
    private readonly host: HostRoutes,
    private readonly guards: GlobalGuards,
  ) {}

  get needsSetup(): boolean {
    return !this.isSetUp && Boolean(this.adapterHost.httpAdapter);
  }

  reserves(method: string, path: string): boolean {
    return this.pages.methodsAt(path).includes(method) || this.host.serve(method, path);
  }

  inject(
    request: InjectedRequest,
    body: Readable | undefined,
    sink: ReplySink,
  ): (reason?: Error) => void {
    return injectRequest(this.adapterHost.httpAdapter, request, body, sink);
  }

  addWebSockets(routes: WebSocketRoutes): void {
    // Node emits `upgrade` only if there is a listener.
    if (this.webSockets.push(routes) === 1)
      (this.adapterHost.httpAdapter.getHttpServer() as Server).on('upgrade', OUR_LISTENER);
  }

  /** The relay for a poll of Socket.IO's, which is how its clients begin. */
  matchPoll({ method, url, path }: Request): RouteMatch | undefined {
    if (!this.webSockets.length || !['GET', 'POST', 'OPTIONS'].includes(method)) return undefined;
    const query = new URLSearchParams(url.replace(/^[^?]*/, ''));
    const isPoll = query.has('EIO') && query.get('transport') === 'polling';
    const { api } = (isPoll && this.webSockets.find((each) => each.takesPolls(path))) || {};
    return api && !this.reserves(method, path)
      ? { api, key: api.description.id, params: {}, isPoll }
      : undefined;
  }

  addPage(path: string, handler: PageHandler): void {
    this.pages.add('probe', path, handler);
  }

  addEndpoint(path: string, methods: readonly string[], handler: PageHandler): void {
    this.pages.add('endpoint', path, handler, methods);
  }

  afterGuards(request: IncomingMessage, response: ServerResponse, work: () => void): void {
    this.guards.pass(request as Request, response as Response, work);
  }

  paths(): string[] {
    const { index } = this.registry;
    const mounts = index
      .triggeredBy('mount')
      .map(({ api }) => `/plugins/${ownerOf(api.description)}/*`);
    return [
      ...index.routes.map(({ path, api }) =>
        api.description.route?.wildcard ? path.replace(/[^/]*$/, '*') : path,
      ),
      ...this.webSockets.flatMap(({ patterns }) => patterns),
      ...mounts,
      ...this.pages.paths,
      ...this.host.all.map(({ template }) => template),
    ];
  }

  async describe(source: ApiSource): Promise<DocumentFragment> {
    if (!source.document) await this.scan.load(source.plugin?.name ?? '');
    return fragmentOf(source, this.scan);
  }
}
