import { randomUUID } from 'node:crypto';
import type { IncomingMessage, Server } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import { ACCESS_GATE, type AccessGate } from '#core';

/** By app, and then by the header that names them. */
const USERS = new WeakMap<Server, Map<string | undefined, object>>();

/**
 * Headers with which a request to this test app has that user. For `auth.rules`, the user is a token's
 * claims: no signature is needed, and its scopes are checked.
 *
 * @example
 * await request(app.getHttpServer()).get('/api/v1/orders').set(asUser(app, { sub: 'ada', scope: 'orders' }));
 */
export function asUser(app: INestApplication, user: object): { authorization: string } {
  const token = randomUUID();
  const authorization = `Bearer ${token}`;
  usersOf(app.getHttpServer() as Server).set(authorization, user);
  app.get<AccessGate | null>(ACCESS_GATE)?.trust(token, { ...user });
  return { authorization };
}

function usersOf(server: Server): Map<string | undefined, object> {
  const known = USERS.get(server);
  if (known) return known;
  const users = new Map<string | undefined, object>();
  USERS.set(server, users);
  server.prependListener('request', (request: IncomingMessage) => {
    const user = users.get(request.headers.authorization);
    if (user) Object.assign(request, { user });
  });
  return users;
}
