/** A server that listens on all addresses is reached on loopback. */
const LOOPBACKS: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Where a program on this machine reaches a dashboard that listens on `host`. */
export function dashboardUrl(host: string, port: number): string {
  const reached = LOOPBACKS[host] ?? host;
  return `http://${reached.includes(':') ? `[${reached}]` : reached}:${port}`;
}

/** A browser sends the fragment to no server. The page's script takes the key from it. */
export function loginLink(url: string, key: string): string {
  return `${url}/#key=${encodeURIComponent(key)}`;
}
