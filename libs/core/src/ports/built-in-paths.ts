/** Every URL that carries the OpenAPI document or shows it. */
export const DOCS_PATHS = {
  swagger: '/docs',
  redoc: '/redoc',
  document: '/api/v1/openapi.json',
} as const;
/** The scripts and styles of those pages. */
export const DOCS_ASSETS = '/docs-assets';
export const HEALTH_PATHS = ['/health', '/ping', '/ready'] as const;

export const MCP_PATH = '/mcp';
