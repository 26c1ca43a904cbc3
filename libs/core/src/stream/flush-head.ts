import type { ServerResponse } from 'node:http';

/** Sends a relayed reply's head now. `flushHeaders` alone would encode each byte above 127 again, as UTF-8. */
export function flushHead(response: ServerResponse): void {
  response.write(Buffer.alloc(0));
  response.flushHeaders();
}
