import { Logger } from '@nestjs/common';
import { McpServer, ProtocolError, ProtocolErrorCode } from '@modelcontextprotocol/server';
import { type Api, type Args, faultOf, FRAMEX_VERSION, logFailure, publicMessage } from '#core';
import { refuseRounded } from '#openapi';
import { presentResult, text } from './present-result.js';
import { readArguments, withToolNames } from './tool-arguments.js';
import type { ApiTool } from './tools.js';

export type ToolCaller = (api: Api, args: Args, signal: AbortSignal) => Promise<unknown>;

// The tools change with the registry, and their APIs validate the arguments, so none is registered with the SDK.
export function createMcpServer(
  tools: () => Map<string, ApiTool>,
  callTool: ToolCaller,
  {
    listChanged,
    isListed,
  }: { listChanged?: boolean; isListed?: (api: Api) => Promise<boolean> } = {},
): McpServer {
  const mcp = new McpServer({ name: 'framex', version: FRAMEX_VERSION });
  const { server } = mcp;
  server.registerCapabilities({ tools: { listChanged } });
  server.setRequestHandler('tools/list', async () => {
    const all = [...tools().values()];
    const listed = isListed && (await Promise.all(all.map(({ api }) => isListed(api))));
    return { tools: all.filter((_, index) => listed?.[index] ?? true).map(({ tool }) => tool) };
  });
  server.setRequestHandler('tools/call', async ({ params }, { mcpReq: { signal, notify } }) => {
    const found = tools().get(params.name);
    if (!found)
      throw new ProtocolError(
        ProtocolErrorCode.InvalidParams,
        `There is no tool named "${params.name}"`,
      );
    const { api } = found;
    try {
      refuseRounded(params.arguments, ['args'], mayBeRounded);
      const progressToken = params._meta?.progressToken;
      const report = (progress: number, message: string): Promise<void> =>
        notify({
          method: 'notifications/progress',
          params: { progressToken: progressToken ?? '', progress, message },
        });
      const result = await callTool(api, readArguments(found, params.arguments ?? {}), signal);
      return await presentResult(result, found, progressToken === undefined ? undefined : report);
    } catch (error) {
      const fault = withToolNames(faultOf(error), found);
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
  });
  return mcp;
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
