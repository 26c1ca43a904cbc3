import { Agent, type AgentOptions } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';

/** Node would take the name on an upstream's certificate from `Host`, which with `keep_host` is the client's. */
export function createAgent(origin: string, options?: AgentOptions): Agent {
  if (!origin.startsWith('https:')) return new Agent(options);
  const name = new URL(origin).hostname.replace(/^\[|\]$/g, '');
  return new SecureAgent({
    ...options,
    servername: isIP(name) ? '' : name,
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
  });
}
