import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Request, Response } from 'express';
import passport from 'passport';
import { type AccessGate, failure } from '#core';
import type { AccessRules, KeyRule } from './access-rules.js';
import { type Caller, KeyStrategy } from './key.strategy.js';
import type { Login } from './oauth/login.js';

type Next = (error?: unknown) => void;

const CHECKED = Symbol('framex.checkedPath');

/** Runs the passport strategies, as middleware ahead of everything and again as a Nest guard. */
export class Gate implements AccessGate {
  // Not passport's shared instance, whose strategies belong to the host and to every other app.
  private readonly passport = new passport.Passport();

  constructor(
    private readonly rules: AccessRules,
    keys: string[],
    private readonly login?: Login,
  ) {
    this.passport.use('key', new KeyStrategy(keys));
    if (login)
      this.passport.use('session', login.sessionStrategy).use('oauth', login.oauthStrategy);
  }

  protects(path: string): boolean {
    return this.rules.for(path).length > 0;
  }

  /** False if middleware has changed the path since it was checked. */
  hasChecked(request: Request & { [CHECKED]?: string }): boolean {
    return request[CHECKED] === request.url;
  }

  check(incoming: IncomingMessage, outgoing: ServerResponse, next: Next): void {
    const [request, response] = [
      incoming as Request & { [CHECKED]?: string },
      outgoing as Response,
    ];
    const { login } = this;
    const { path } = request;
    const rules = this.rules.for(path, request.method);
    const needsLogin = login !== undefined && this.rules.mayBeDocs(path);
    request[CHECKED] = request.url;
    const pass =
      path === login?.callbackPath ? () => this.finishLogin(login, request, response, next) : next;
    if (!rules.length && !needsLogin) return pass();

    // The headers alone: passport adds seven properties to what it gets, which is slow on a request.
    this.authenticate('key', { headers: request.headers } as Request, response, next, (caller) => {
      if (caller?.key !== undefined && admits(rules, caller.key)) return pass();
      const refuse = (): void =>
        next(
          failure(
            'UNAUTHORIZED',
            request.headers.authorization === undefined
              ? 'This path needs a key in the Authorization header'
              : 'The key in the Authorization header does not open this path',
          ),
        );
      const isDocs = needsLogin && this.rules.isDocs(path);
      const granted =
        login?.grantsApiAccess && !needsLogin && rules.every(({ value }) => value.length);
      if (!login || !(isDocs || granted || this.rules.isDocsAsset(path))) return refuse();

      this.authenticate('session', request, response, next, (user) => {
        if (user) pass();
        else if (isDocs && request.headers.authorization === undefined)
          this.authenticate('oauth', request, response, next, refuse);
        else refuse();
      });
    });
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

function admits(rules: KeyRule[], key: string): boolean {
  return rules.length > 0 && rules.every(({ value }) => value.includes(key));
}
