import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Request, Response } from 'express';
import passport from 'passport';
import { type AccessGate, failure, HAS_OUR_TOKEN, MCP_PATH, type PathAlias } from '#core';
import type { AccessRule, AccessRules } from './access-rules.js';
import type { BearerStrategy } from './bearer/bearer.strategy.js';
import type { ProtectedResource } from './bearer/protected-resource.js';
import type { Caller } from './caller.js';
import { KeyRing } from './key-ring.js';
import type { MissedRoutes } from './missed-routes.js';
import type { Login } from './oauth/login.js';

type Next = (error?: unknown) => void;

const CHECKED = Symbol('framex.checkedPath');
/** On a request for `/mcp` that a token may open: that path's rules. A request that is derived from it, for a tool, has them too. */
const MCP_RULES = Symbol('framex.mcpRules');

/** Checks keys and runs the passport strategies, as middleware ahead of everything and again as a Nest guard. */
export class Gate implements AccessGate {
  private readonly keys: KeyRing;
  // Not passport's shared instance, whose strategies belong to the host and to every other app.
  private readonly passport = new passport.Passport();

  constructor(
    private readonly rules: AccessRules,
    private readonly missed: MissedRoutes,
    keys: string[],
    private readonly login?: Login,
    private readonly bearer?: BearerStrategy,
    private readonly resource?: ProtectedResource,
  ) {
    this.keys = new KeyRing(keys);
    if (bearer) this.passport.use('bearer', bearer);
    if (login)
      this.passport.use('session', login.sessionStrategy).use('oauth', login.oauthStrategy);
  }

  protects(path: string): boolean {
    return this.rules.for(path).length > 0;
  }

  covers(path: string): boolean {
    return this.rules.covers(path);
  }

  opensWith(path: string): { key: boolean; scopes?: string[] } {
    const rules = this.rules.for(path);
    if (!takesToken(rules)) return { key: true };
    return { key: rules.every(({ value }) => value.keys.length), scopes: scopesFor(rules) };
  }

  trust(token: string, claims: Record<string, unknown>): void {
    this.bearer?.trusted.set(token, claims);
  }

  /** False if middleware has changed the path since it was checked. */
  hasChecked(request: Request & { [CHECKED]?: string }): boolean {
    return request[CHECKED] === request.url;
  }

  check(incoming: IncomingMessage, outgoing: ServerResponse, done: Next, alias?: PathAlias): void {
    const [request, response] = [
      incoming as Request & { [CHECKED]?: string },
      outgoing as Response,
    ];
    const { login } = this;
    const { path } = request;
    // MCP clients can only send `Bearer <key>`. The tools that they call get the header too.
    const wrapped =
      path === MCP_PATH &&
      this.keys.find(/^Bearer +(.+)/i.exec(request.headers.authorization ?? '')?.[1]);
    if (wrapped) request.headers.authorization = wrapped;
    const rules = this.rules.for(path, request.method, alias);
    const next = this.namingResource(request, rules, done);
    const needsLogin = login !== undefined && this.rules.mayBeDocs(path);
    request[CHECKED] = request.url;
    const pass =
      path === login?.callbackPath ? () => this.finishLogin(login, request, response, next) : next;
    if (!rules.length && !needsLogin) {
      const refusal = this.missed.refusalOf(path);
      return refusal ? next(refusal) : pass();
    }

    const key = this.keys.find(request.headers.authorization);
    if (key !== undefined && admits(rules, key)) return pass();
    if (takesToken(rules) && /^Bearer /i.test(request.headers.authorization ?? ''))
      return this.checkToken(rules, request, response, next, pass);
    const refuse = (): void => next(refusalOf(rules, request));
    const isDocs = needsLogin && this.rules.isDocs(path);
    const granted =
      login?.grantsApiAccess && !needsLogin && rules.every(({ value }) => value.keys.length);
    if (!login || !(isDocs || granted || this.rules.isDocsAsset(path))) return refuse();

    this.authenticate('session', request, response, next, (user) => {
      if (user) pass();
      else if (isDocs && request.headers.authorization === undefined)
        this.authenticate('oauth', request, response, next, refuse);
      else refuse();
    });
  }

  /** Has a refusal tell an MCP client where to get a token. One for a tool must open `/mcp` too. */
  private namingResource(
    request: Request & { [MCP_RULES]?: AccessRule[] },
    rules: AccessRule[],
    done: Next,
  ): Next {
    const { resource } = this;
    const [isMcp, outer] = [request.path === MCP_PATH, request[MCP_RULES]];
    if (!resource || !(isMcp || outer)) return done;
    if (isMcp && (!rules.length || takesToken(rules))) request[MCP_RULES] = rules;
    return (error) =>
      done(error && resource.nameIn(error, request, outer && scopesFor([...outer, ...rules])));
  }

  private checkToken(
    rules: AccessRule[],
    request: Request,
    response: Response,
    next: Next,
    pass: () => void,
  ): void {
    this.authenticate(
      'bearer',
      { headers: request.headers } as Request,
      response,
      next,
      ({ claims, scopes: granted = [] } = {}) => {
        if (!claims) return next(refusalOf(rules, request));
        if (
          !rules.every(({ value }) =>
            value.scopes.some((needed) => needed.every((scope) => granted.includes(scope))),
          )
        ) {
          const needed = scopesFor(rules);
          return next(
            failure(
              'SCOPE_MISSING',
              `The token lacks the scope ${needed.filter((scope) => !granted.includes(scope)).join(', ')}`,
              {
                headers: {
                  'WWW-Authenticate': `Bearer error="insufficient_scope", scope="${needed.join(' ')}"`,
                },
              },
            ),
          );
        }
        Object.assign(request, { user: claims, [HAS_OUR_TOKEN]: true });
        pass();
      },
    );
  }

  private finishLogin(login: Login, request: Request, response: Response, next: Next): void {
    this.authenticate(
      'oauth',
      request,
      response,
      next,
      (caller, info) => void login.finish(response, caller, info).catch(next),
    );
  }

  private authenticate(
    strategy: string,
    request: Request,
    response: Response,
    fail: Next,
    done: (caller: Caller | undefined, info: unknown) => void,
  ): void {
    const callback = (error: unknown, caller: Caller | false | undefined, info: unknown): void =>
      error ? fail(error) : done(caller || undefined, info);
    const middleware = this.passport.authenticate(strategy, { session: false }, callback) as (
      request: Request,
      response: Response,
      next: Next,
    ) => void;
    middleware(request, response, fail);
  }
}

function admits(rules: AccessRule[], key: string): boolean {
  return rules.length > 0 && rules.every(({ value }) => value.keys.includes(key));
}

function takesToken(rules: AccessRule[]): boolean {
  return rules.length > 0 && rules.every(({ value }) => value.scopes.length);
}

function scopesFor(rules: AccessRule[]): string[] {
  return [...new Set(rules.flatMap(({ value }) => value.scopes[0] ?? []))];
}

function refusalOf(rules: AccessRule[], { headers }: Request): Error {
  const token = takesToken(rules);
  const needed = !token
    ? 'a key'
    : rules.every(({ value }) => value.keys.length)
      ? 'a key or a bearer token'
      : 'a bearer token';
  const message =
    headers.authorization === undefined
      ? `This path needs ${needed} in the Authorization header`
      : `The key in the Authorization header does not open this path${token ? ', and a token goes after "Bearer "' : ''}`;
  return failure('UNAUTHORIZED', message, {
    headers: { 'WWW-Authenticate': token ? 'Bearer' : 'APIKey' },
  });
}
