export { FramexMcpModule } from './mcp.module.js';
export { McpService } from './mcp.service.js';
