import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { isSameSecret } from '#common';
import type { FramexSettings } from '#config';

/** Why a request may not reach the dashboard, if it may not. */
export function refusalOf(
  { headers, method, url }: IncomingMessage,
  { dashboardHost, dashboardKey }: FramexSettings['server'],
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

  if (
    dashboardKey === undefined ||
    offeredKeys(headers.authorization ?? '').some((key) =>
      isSameSecret(Buffer.from(key), Buffer.from(dashboardKey)),
    )
  )
    return undefined;
  return {
    status: 401,
    message:
      'Give server.dashboard_key: as the Authorization header, a bearer token, or the password.',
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
