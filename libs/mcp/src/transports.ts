import type { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough, type Readable, type Writable } from 'node:stream';
import { NodeStreamableHTTPServerTransport, toNodeHandler } from '@modelcontextprotocol/node';
import {
  classifyInboundRequest,
  createMcpHandler,
  type McpServer,
} from '@modelcontextprotocol/server';
import { serveStdio, StdioServerTransport } from '@modelcontextprotocol/server/stdio';
import type { Message } from './mcp-exchanges.js';

/** Answers one request, by the specification that it follows. */
export async function answerOverHttp(
  server: McpServer,
  request: IncomingMessage,
  response: ServerResponse,
  { body, messages }: { body: unknown; messages: Message[] },
): Promise<void> {
  const protocolVersionHeader = request.headers['mcp-protocol-version']?.toString();
  if (
    classifyInboundRequest({ httpMethod: 'POST', protocolVersionHeader, body }).kind !== 'legacy'
  ) {
    // No server outlives its request, so there is nothing to subscribe to.
    const handler = createMcpHandler(() => server, { maxSubscriptions: 0 });
    return toNodeHandler(handler)(request, response, body);
  }

  // Before 2026-07-28. The SDK's handler would answer each of these requests with an event stream, which only progress needs.
  const transport = new NodeStreamableHTTPServerTransport({
    sessionIdGenerator: undefined,
    enableJsonResponse: messages.every(({ params }) => params?._meta?.progressToken === undefined),
  });
  if (response.writableEnded) return;
  response.once('close', () => void server.close());
  await server.connect(transport);
  await transport.handleRequest(request, response, body);
}

export function answerOverStdio(
  createServer: () => McpServer,
  input: Readable,
  output: Writable,
): void {
  // At the end of its input, the SDK would abort the calls that the drain lets finish.
  const endless = input.pipe(new PassThrough(), { end: false });
  serveStdio(createServer, { transport: new StdioServerTransport(endless, output) });
}
