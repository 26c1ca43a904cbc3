import type { IncomingMessage, ServerResponse } from 'node:http';

/** Stands in front of everything on the port. */
export interface AccessGate {
  /** Calls `next` to let the request in or with the refusal, or answers it itself. */
  check(request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): void;
  /** Whether a route needs a key. */
  protects(path: string): boolean;
}

/** Gives `null` in an app with no rule and no login. */
export const ACCESS_GATE = Symbol('framex.accessGate');
