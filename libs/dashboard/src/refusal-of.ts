import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { isLoopback, isSameSecret } from '#common';
import type { FramexSettings } from '#config';
import { PAGE_FILES } from './page-files.js';

/** Why a request may not reach the dashboard, if it may not. `key` is `server.dashboard_key`, or else the one in `data_dir`. */
export function refusalOf(
  { headers, method, url }: IncomingMessage,
  { dashboardHost, dashboardKey }: FramexSettings['server'],
  key: string,
): { status: number; message: string } | undefined {
  // A page elsewhere can point a name of its own at this address, but it cannot fake an IP or ours.
  const host = headers.host?.toLowerCase() ?? '';
  const name = host.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1');
  if (
    !isIP(name) &&
    !['localhost', dashboardHost.toLowerCase(), hostname().toLowerCase()].includes(name)
  ) {
    return {
      status: 403,
      message: "Unknown host name. Use an IP address, localhost, or this machine's name.",
    };
  }

  const followsLink = method === 'GET' && url === '/' && headers['sec-fetch-mode'] === 'navigate';
  const foreignSite =
    !followsLink && !['same-origin', 'none'].includes(String(headers['sec-fetch-site'] ?? 'none'));
  if (
    foreignSite ||
    (headers.origin !== undefined &&
      headers.origin.toLowerCase().replace(/^https?:\/\//, '') !== host)
  ) {
    return { status: 403, message: 'Requests from other origins are refused.' };
  }

  const [path = ''] = url?.split('?') ?? [];
  const isOpen =
    PAGE_FILES.has(path) ||
    (path === '/metrics' && dashboardKey === undefined && isLoopback(dashboardHost));
  const isKey = (offered: string): boolean => isSameSecret(Buffer.from(offered), Buffer.from(key));
  if (isOpen || offeredKeys(headers.authorization ?? '').some(isKey)) return undefined;
  return {
    status: 401,
    message:
      'The dashboard needs its key. For a link that logs in, run this where the service runs: npx framex dashboard',
  };
}

/** As it is, as Prometheus sends it, and as a browser does. */
function offeredKeys(authorization: string): string[] {
  const basic = Buffer.from(/^Basic (.*)/i.exec(authorization)?.[1] ?? '', 'base64').toString();
  return [
    authorization,
    authorization.replace(/^Bearer /i, ''),
    basic.slice(basic.indexOf(':') + 1),
  ];
}
