export { McpService } from './mcp.service.js';
