import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';

export const ALL_TOOLS = {
  MCP__ENABLE: 'true',
  MCP__EXPOSE: '["*"]',
  AUTH__RULES: '{"/mcp": "public"}',
};

/** The options of a client that speaks only the specification of 2026-07-28. */
export const PINNED = { versionNegotiation: { mode: { pin: '2026-07-28' } } };

/** A client that has listed the tools, and so checks each result against its schema. */
export async function mcpClientOf(url: string) {
  const client = new Client({ name: 'test', version: '1' });
  await client.connect(new StreamableHTTPClientTransport(new URL(`${url}/mcp`)));
  const { tools } = await client.listTools();
  const call = (name: string, args = {}): Promise<any> =>
    client.callTool({ name, arguments: args });
  return { tools, call };
}
