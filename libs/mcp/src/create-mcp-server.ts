import { Logger } from '@nestjs/common';
import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import {
  CallToolRequestSchema,
  type CallToolResult,
  ErrorCode,
  ListToolsRequestSchema,
  McpError,
} from '@modelcontextprotocol/sdk/types.js';
import { isRecord } from '#config';
import {
  type Api,
  type Args,
  faultOf,
  FRAMEX_VERSION,
  isAsyncIterable,
  publicMessage,
} from '#core';
import { refuseRounded } from '#openapi';
import type { toolsOf } from './tools.js';

/** A tool has one result, so an endless stream must be cut somewhere. */
const MAX_EVENTS = 10_000;

export type ToolCaller = (api: Api, args: Args, signal: AbortSignal) => Promise<unknown>;

// The SDK's high-level server takes Zod schemas, and the registry has JSON Schema.
export function createMcpServer(
  tools: () => ReturnType<typeof toolsOf>,
  callTool: ToolCaller,
): Server {
  const server = new Server(
    { name: 'framex', version: FRAMEX_VERSION },
    { capabilities: { tools: {} } },
  );
  server.setRequestHandler(ListToolsRequestSchema, () => ({
    tools: [...tools().values()].map(({ tool }) => tool),
  }));
  server.setRequestHandler(CallToolRequestSchema, async ({ params }, { signal }) => {
    const api = tools().get(params.name)?.api;
    if (!api)
      throw new McpError(ErrorCode.InvalidParams, `There is no tool named "${params.name}"`);
    try {
      refuseRounded(params.arguments, ['args'], mayBeRounded);
      return await present(await callTool(api, params.arguments ?? {}, signal), params.name);
    } catch (error) {
      const fault = faultOf(error);
      if (fault.hidden)
        new Logger('MCP').error(`${api.description.id} failed: ${fault.message}`, fault.stack);
      return {
        isError: true,
        content: [
          text({
            status: fault.status,
            code: fault.code,
            message: publicMessage(fault),
            data: fault.data,
          }),
        ],
      };
    }
  });
  return server;
}

/** The SDK has parsed the JSON, so its digits are gone. A number such as 6.02e23 had few to lose. */
function mayBeRounded(number: number): boolean {
  return (
    !Number.isFinite(number) ||
    (Math.abs(number) > Number.MAX_SAFE_INTEGER &&
      Math.abs(number) < 1e21 &&
      Number(number.toPrecision(15)) !== number)
  );
}

function text(value: unknown): { type: 'text'; text: string } {
  return { type: 'text', text: typeof value === 'string' ? value : JSON.stringify(value) };
}

async function present(result: unknown, tool: string): Promise<CallToolResult> {
  if (Buffer.isBuffer(result)) {
    return {
      content: [
        {
          type: 'resource',
          resource: {
            uri: `framex://${tool}`,
            mimeType: 'application/octet-stream',
            blob: result.toString('base64'),
          },
        },
      ],
    };
  }
  if (!isAsyncIterable(result))
    return { content: [text(result)], structuredContent: isRecord(result) ? result : undefined };
  const events: unknown[] = [];
  for await (const event of result) {
    if (events.push(event) === MAX_EVENTS)
      return { content: [text(events), text(`The stream was cut after ${MAX_EVENTS} events.`)] };
  }
  return { content: [text(events)] };
}
