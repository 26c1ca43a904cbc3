import type { IncomingMessage, ServerResponse } from 'node:http';

/** Another path that a request stands for at an upstream, and whose rules it must meet too. */
export interface PathAlias {
  readonly path: string;
  /** It is a template, and only a rule that names it counts. */
  readonly isTemplate?: boolean;
}

/** Stands in front of everything on the port. */
export interface AccessGate {
  /** Calls `next` to let the request in or with the refusal, or answers it itself. */
  check(
    request: IncomingMessage,
    response: ServerResponse,
    next: (error?: unknown) => void,
    alias?: PathAlias,
  ): void;
  /** Whether a route needs a key or a token. */
  protects(path: string): boolean;
  /** Whether a rule protects a route, or says that it is public. */
  covers(path: string): boolean;
  /** What opens a route that it protects: a key, and a token with these scopes. */
  opensWith(path: string): { key: boolean; scopes?: string[] };
  /** For tests: takes a token as if the provider had signed it with these claims. */
  trust(token: string, claims: Record<string, unknown>): void;
}

/** Marks the gate's own Nest guard, which has work only after middleware has rewritten a URL. */
export const GUARDS_REWRITES = Symbol('framex.guardsRewrites');

/** Gives `null` in an app with no rule and no login. */
export const ACCESS_GATE = Symbol('framex.accessGate');

/** On a request whose `Authorization` the gate has taken as a token for this service. It goes to no upstream. */
export const HAS_OUR_TOKEN = Symbol('framex.hasOurToken');
