import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Readable, Writable } from 'node:stream';
import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { BootError } from '#common';
import { type FramexSettings, Settings } from '#config';
import {
  ACCESS_GATE,
  type AccessGate,
  type Api,
  ApiRegistry,
  type Args,
  type Cluster,
  CLUSTER,
  Dispatcher,
  failure,
  faultOf,
  HTTP_SURFACE,
  type HttpSurface,
  Lifecycle,
  matchesPattern,
  MCP_PATH,
  type Role,
  ROLE,
} from '#core';
import { buildRequest, checkRequired, type OutgoingRequest } from '#openapi';
import { callAsClient } from './call-as-client.js';
import { callByName } from './call-by-name.js';
import { McpExchanges, type Message, readMessages } from './mcp-exchanges.js';
import { readArguments } from './tool-arguments.js';
import { toolsOf } from './tools.js';

function hasRoute({ description: { route } }: Api): boolean {
  return route !== undefined && !route.unexposed;
}

function describeUncovered(tool: string): string {
  return `Anyone could call the MCP tool ${tool}: it has no route, and ${MCP_PATH} has no auth rule. In [auth.rules], add: "${MCP_PATH}" = ["<a key>"]. If it is meant to be open, add: "${MCP_PATH}" = "public"`;
}

/** Offers the exposed APIs as MCP tools. The SDK is loaded when a client first asks. */
@Injectable()
export class McpService {
  private readonly settings: FramexSettings;
  private readonly exchanges: McpExchanges;
  private readonly tools: () => ReturnType<typeof toolsOf>;
  private readonly callByName = (
    api: Api,
    args: Args,
    signal: AbortSignal,
    user?: unknown,
  ): Promise<unknown> => callByName(this.dispatcher, api, args, signal, user);

  constructor(
    { values }: Settings,
    private readonly registry: ApiRegistry,
    private readonly dispatcher: Dispatcher,
    lifecycle: Lifecycle,
    @Inject(HTTP_SURFACE) private readonly surface: HttpSurface,
    @Inject(ROLE) role: Role,
    @Optional() @Inject(ACCESS_GATE) private readonly gate?: AccessGate,
    @Optional() @Inject(CLUSTER) cluster?: Cluster,
  ) {
    this.exchanges = new McpExchanges(cluster);
    this.settings = values;
    this.tools = registry.view((index) => toolsOf(index, values.mcp.expose));
    if (!values.mcp.enable || !role.ingress) return;
    surface.addEndpoint(MCP_PATH, ['GET', 'POST', 'DELETE'], (request, response) =>
      this.serveHttp(request, response),
    );
    lifecycle.attach('mcp', {
      review: () => {
        this.warn();
        const [name] = [...this.tools()].find(([, { api }]) => this.isUncovered(api)) ?? [];
        if (name !== undefined) throw new BootError(describeUncovered(name));
      },
    });
  }

  /** Resolves when the client has closed standard input. */
  async serveStdio(input: Readable, output: Writable): Promise<void> {
    const { createMcpServer } = await import('./create-mcp-server.js');
    const { answerOverStdio } = await import('./transports.js');
    this.warn();
    const ended = new Promise((resolve) => input.once('end', resolve));
    // A client may first ask which specifications are spoken, and then the last server is the one that it uses.
    let latest: ReturnType<typeof createMcpServer> | undefined;
    answerOverStdio(
      () => (latest = createMcpServer(this.tools, this.callByName, { listChanged: true })),
      input,
      output,
    );
    const fingerprint = (): string =>
      JSON.stringify([...this.tools().values()].map(({ tool }) => tool));
    let listed = fingerprint();
    const announce = (): void => {
      if (listed !== (listed = fingerprint()))
        latest?.server.sendToolListChanged().catch(() => undefined);
    };
    this.registry.onChange(() => setImmediate(announce));
    await ended;
  }

  /** Stateless: each request has a server of its own, so any ingress can take any request. */
  private async serveHttp(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { corsOrigins, maxBodySize } = this.settings.server;
    const { origin } = request.headers;
    if (
      origin !== undefined &&
      !corsOrigins.some((allowed) => allowed === '*' || allowed === origin)
    ) {
      throw failure(
        'ORIGIN_REFUSED',
        'A page may use MCP only from an origin in server.cors_origins',
      );
    }
    if (request.method !== 'POST')
      throw failure('METHOD_NOT_ALLOWED', 'Method Not Allowed', { headers: { Allow: 'POST' } });

    const { body, messages } = await readMessages(request, response, maxBodySize);
    this.exchanges.follow(messages, response);
    for (const message of messages) await this.challenge(request, response, message);
    // A tool with a route meets the guards on that route, with its handler's metadata.
    const isRouteless = ({ method, params }: Message): boolean => {
      const { api } = this.tools().get(String(params?.name)) ?? {};
      return method === 'tools/call' && api !== undefined && !hasRoute(api);
    };
    const isGuarded = messages.some(isRouteless);
    const answer = (): Promise<void> =>
      this.answer(request, response, { body, messages, isGuarded });
    if (!isGuarded) return answer();
    await new Promise((resolve) => {
      response.once('close', resolve);
      this.surface.afterGuards(request, response, () => resolve(answer()));
    });
  }

  private async answer(
    request: IncomingMessage,
    response: ServerResponse,
    { body, messages, isGuarded }: { body: unknown; messages: Message[]; isGuarded: boolean },
  ): Promise<void> {
    const { legalProxyCode } = this.settings.server;
    const isListed = async ({ description: { route } }: Api): Promise<boolean> =>
      !route ||
      this.checkKey(request, response, {
        method: route.methods[0] ?? 'GET',
        path: route.path,
      }).then(
        () => true,
        () => false,
      );

    const { createMcpServer } = await import('./create-mcp-server.js');
    const { answerOverHttp } = await import('./transports.js');
    const server = createMcpServer(
      this.tools,
      async (api, args, signal) => {
        const { route } = api.description;
        if (hasRoute(api))
          return callAsClient(this.surface, request, api.description, args, signal, legalProxyCode);
        // A worker or an upstream may bring a tool after the boot, or while this request is read.
        if (this.isUncovered(api)) {
          new Logger('MCP').error(describeUncovered(api.description.id));
          throw failure('UNAUTHORIZED', `This tool is closed until ${MCP_PATH} has an auth rule`);
        }
        if (!isGuarded)
          throw failure('API_UNAVAILABLE', 'The tool has just changed. Call it again');
        // Nothing is mounted at an unexposed path, but a rule may name it.
        const user =
          route &&
          (await this.checkKey(
            request,
            response,
            await buildRequest(api.description, checkRequired(api.description, args)),
          ));
        return this.callByName(api, args, signal, user);
      },
      { isListed: this.settings.mcp.hideLocked ? isListed : undefined },
    );
    await answerOverHttp(server, request, response, { body, messages });
  }

  /** Refuses the request itself if another token would open its tool. A client logs in at that, and not at a tool error. */
  private async challenge(
    request: IncomingMessage,
    response: ServerResponse,
    { method, params }: Message,
  ): Promise<void> {
    const found = method === 'tools/call' && this.tools().get(String(params?.name));
    if (!found || !found.api.description.route || !this.settings.auth.bearer) return;
    try {
      const args = readArguments(found, Object(params?.arguments) as Args);
      await this.checkKey(request, response, await buildRequest(found.api.description, args));
    } catch (error) {
      // The call meets any other failure again, and gives it as a tool error.
      if (faultOf(error).headers?.['WWW-Authenticate']?.includes('resource_metadata=')) throw error;
    }
  }

  /** Whether no rule says who may call a tool that has no route of its own. */
  private isUncovered(api: Api): boolean {
    const { path } = api.description.route ?? {};
    return !hasRoute(api) && !this.gate?.covers(MCP_PATH) && !(path && this.gate?.protects(path));
  }

  /** Gives the user that a token has named for this path, if one has. */
  private checkKey(
    client: IncomingMessage,
    response: ServerResponse,
    { method, path }: Pick<OutgoingRequest, 'method' | 'path'>,
  ): Promise<unknown> {
    const request = Object.create(client, {
      method: { value: method },
      url: { value: path },
      path: { value: path },
    }) as IncomingMessage;
    return new Promise((resolve, reject) => {
      if (this.gate)
        this.gate.check(request, response, (error) =>
          error instanceof Error
            ? reject(error)
            : resolve(Object.getOwnPropertyDescriptor(request, 'user')?.value),
        );
      else resolve(undefined);
    });
  }

  private warn(): void {
    const { expose } = this.settings.mcp;
    const names = [...this.registry.index.byName.keys()];
    const idle = expose.filter((pattern) => !names.some((name) => matchesPattern(pattern, name)));
    const logger = new Logger('MCP');
    if (!expose.length)
      logger.warn('mcp.expose is empty, so there are no tools. List API names or patterns there.');
    for (const pattern of idle) logger.warn(`"${pattern}" in mcp.expose matches no API.`);
  }
}
