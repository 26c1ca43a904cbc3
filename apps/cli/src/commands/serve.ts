import { McpService } from '#mcp';
import type { Flags } from '../flags.js';
import { openApp, withApp } from '../open-app.js';
import { stdout } from '../stdout.js';

export async function serve(flags: Flags, purpose: 'serve' | 'worker'): Promise<void> {
  const app = await openApp(flags, purpose, process.stdout);
  await app.listen();
}

export function serveMcp(flags: Flags): Promise<void> {
  return withApp(flags, 'call', async (app) => {
    await app.listen();
    await app.get(McpService).serveStdio(process.stdin, stdout);
  });
}
