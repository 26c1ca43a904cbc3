import { Module } from '@nestjs/common';
import { McpService } from './mcp.service.js';

/** APIs as MCP tools. */
@Module({ providers: [McpService] })
export class FramexMcpModule {}
