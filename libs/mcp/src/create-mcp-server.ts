import { Logger } from '@nestjs/common';
import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import {
  CallToolRequestSchema,
  ErrorCode,
  ListToolsRequestSchema,
  McpError,
} from '@modelcontextprotocol/sdk/types.js';
import { type Api, type Args, faultOf, FRAMEX_VERSION, logFailure, publicMessage } from '#core';
import { refuseRounded } from '#openapi';
import { presentResult, text } from './present-result.js';
import { parseToolArguments, type toolsOf } from './tools.js';

export type ToolCaller = (api: Api, args: Args, signal: AbortSignal) => Promise<unknown>;

// The SDK's high-level server takes Zod schemas, and the registry has JSON Schema.
export function createMcpServer(
  tools: () => ReturnType<typeof toolsOf>,
  callTool: ToolCaller,
  {
    listChanged,
    isListed,
  }: { listChanged?: boolean; isListed?: (api: Api) => Promise<boolean> } = {},
): Server {
  const server = new Server(
    { name: 'framex', version: FRAMEX_VERSION },
    { capabilities: { tools: { listChanged } } },
  );
  server.setRequestHandler(ListToolsRequestSchema, async () => {
    const all = [...tools().values()];
    const listed = isListed && (await Promise.all(all.map(({ api }) => isListed(api))));
    return { tools: all.filter((_, index) => listed?.[index] ?? true).map(({ tool }) => tool) };
  });
  server.setRequestHandler(
    CallToolRequestSchema,
    async ({ params }, { signal, sendNotification }) => {
      const found = tools().get(params.name);
      if (!found)
        throw new McpError(ErrorCode.InvalidParams, `There is no tool named "${params.name}"`);
      const { api } = found;
      try {
        refuseRounded(params.arguments, ['args'], mayBeRounded);
        const progressToken = params._meta?.progressToken;
        const report = (progress: number, message: string): Promise<void> =>
          sendNotification({
            method: 'notifications/progress',
            params: { progressToken: progressToken ?? '', progress, message },
          });
        const result = await callTool(api, parseToolArguments(api, params.arguments ?? {}), signal);
        return await presentResult(result, found, progressToken === undefined ? undefined : report);
      } catch (error) {
        const fault = faultOf(error);
        if (fault.hidden && !signal.aborted)
          logFailure(new Logger('MCP'), `${api.description.id} failed`, fault);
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
    },
  );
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
