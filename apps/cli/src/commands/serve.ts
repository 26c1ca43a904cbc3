import type { AddressInfo } from 'node:net';
import { type Role, ROLE } from '#core';
import { McpService } from '#mcp';
import type { Flags } from '../flags.js';
import { openApp, withApp } from '../open-app.js';
import { openInspector } from '../open-inspector.js';
import { stdout } from '../stdout.js';
import { ADDRESS_VARIABLE, serveWatched } from '../watch/serve-watched.js';

export async function serve(flags: Flags, purpose: 'serve' | 'worker'): Promise<void> {
  await openInspector(flags.inspect);
  const app = await openApp(flags, purpose, process.stdout);
  // Replicas, and programs that a plugin starts, inherit the variable.
  const address = process.send && app.get<Role>(ROLE).ingress && process.env[ADDRESS_VARIABLE];
  await (address ? serveWatched(app, JSON.parse(address) as AddressInfo) : app.listen());
}

export function serveMcp(flags: Flags): Promise<void> {
  return withApp(flags, 'call', async (app) => {
    await app.listen();
    await app.get(McpService).serveStdio(process.stdin, stdout);
  });
}
