import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Request } from 'express';
import { bearerAsWritten, type BearerSettings } from '#config';
import { failure, faultOf, MCP_PATH } from '#core';

const WELL_KNOWN = '/.well-known/oauth-protected-resource';

/** Tells an MCP client where to get a token for `/mcp`, by RFC 9728. */
export class ProtectedResource {
  readonly issuers: string[];

  constructor(
    bearer: BearerSettings,
    private readonly rootPath = '',
  ) {
    this.issuers = [bearerAsWritten(bearer).issuer ?? []]
      .flat()
      .filter((issuer) => /^https?:\/\//i.test(issuer));
  }

  /** The one that a refusal names, which a reverse proxy is sure to pass on, and the one that a client can work out. */
  get paths(): string[] {
    return [...new Set([WELL_KNOWN + MCP_PATH, WELL_KNOWN + this.rootPath + MCP_PATH])];
  }

  serve(request: IncomingMessage, response: ServerResponse, scopes: string[]): void {
    const metadata = {
      resource: this.urlOf(request, MCP_PATH),
      authorization_servers: this.issuers.length ? this.issuers : undefined,
      scopes_supported: scopes.length ? scopes : undefined,
      bearer_methods_supported: ['header'],
    };
    response.writeHead(200, { 'Content-Type': 'application/json' }).end(JSON.stringify(metadata));
  }

  /** The refusal, with the metadata's URL in its challenge, and with these scopes in place of its own. */
  nameIn(refusal: unknown, request: IncomingMessage, scopes: string[] = []): unknown {
    const { code, message, headers } = faultOf(refusal);
    const challenge = headers?.['WWW-Authenticate'];
    if (!challenge?.startsWith('Bearer')) return refusal;
    const fields = [
      /error="[^"]*"/.exec(challenge)?.[0],
      scopes.length ? `scope="${scopes.join(' ')}"` : /scope="[^"]*"/.exec(challenge)?.[0],
      `resource_metadata="${this.urlOf(request, WELL_KNOWN + MCP_PATH)}"`,
    ];
    const named = `Bearer ${fields.filter(Boolean).join(', ')}`;
    return failure(code as 'UNAUTHORIZED', message, { headers: { 'WWW-Authenticate': named } });
  }

  /** As the client sees it. Express takes the word of a balancer by `server.trust_proxy`. */
  private urlOf(request: IncomingMessage, path: string): string {
    const { protocol, host = '' } = request as Partial<Request>;
    const name = /^[\w.:[\]-]+$/.test(host) ? host : 'localhost';
    return `${protocol === 'https' ? protocol : 'http'}://${name}${this.rootPath}${path}`;
  }
}
