import { randomBytes } from 'node:crypto';
import type { Request, Response } from 'express';
import type OAuth2Strategy from 'passport-oauth2';
import type { OAuthSettings } from '#config';
import { failure } from '#core';
import { OwnClientStrategy } from '../internals/own-client.strategy.js';
import type { Caller } from '../caller.js';
import { exchangeCode, fetchUser, providerFailure } from './ask-provider.js';
import type { CookieKind, SignedCookies } from './signed-cookies.js';

const CHOSEN_NAME =
  'In OpenID Connect a user may be able to choose any preferred_username, so it cannot admit anyone. In [auth.oauth], add username_claim = "sub" and list ids. If users cannot change their names, add username_claim = "preferred_username"';

export interface ProviderUrls {
  readonly authorization: string;
  readonly token: string;
  readonly userInfo: string;
  readonly callback: string;
  /** The callback as we see it, behind any prefix that `app_url` has. */
  readonly callbackPath: string;
}

type Callback = (error: unknown, ...values: unknown[]) => void;

/** A cookie per login, so that two tabs can log in at once. */
function loginCookie(state: string): CookieKind {
  return { name: `framex_login_${state.slice(0, 8)}`, audience: 'framex:login', seconds: 600 };
}

/** Keeps `state`, the PKCE verifier and the page asked for in the browser that started the login. */
function stateStore(cookies: SignedCookies): object {
  return {
    // passport-oauth2 picks what to pass by the number of parameters.
    store(
      request: Request,
      verifier: string,
      _state: unknown,
      _meta: unknown,
      done: Callback,
    ): void {
      const state = randomBytes(24).toString('hex');
      cookies
        .write(request.res as Response, loginCookie(state), { state, verifier, page: request.path })
        .then(() => done(null, state), done);
    },
    verify(request: Request, state: unknown, done: Callback): void {
      const refuse = (): void =>
        done(
          failure(
            'LOGIN_FAILED',
            "The login's state is missing, expired or from another browser. Open the docs at app_url and log in again.",
          ),
        );
      if (typeof state !== 'string' || !/^[\da-f]{48}$/.test(state)) return refuse();
      cookies.read(request, loginCookie(state)).then((claims) => {
        if (claims?.state !== state) return refuse();
        cookies.clear(request.res as Response, loginCookie(state));
        done(null, claims.verifier, claims.page);
      }, refuse);
    },
  };
}

/** The authorization-code flow with PKCE. The provider's token is used once, to learn the username. */
export class ProviderStrategy extends OwnClientStrategy {
  constructor(
    private readonly settings: OAuthSettings,
    private readonly urls: ProviderUrls,
    cookies: SignedCookies,
  ) {
    const options = {
      authorizationURL: urls.authorization,
      tokenURL: urls.token,
      callbackURL: urls.callback,
      clientID: settings.clientId,
      clientSecret: settings.clientSecret,
      scope:
        settings.scope ??
        { gitlab: 'read_user', github: 'read:user', oidc: 'openid profile' }[
          settings.provider.toLowerCase()
        ],
      pkce: true,
      store: stateStore(cookies) as OAuth2Strategy.StateStore,
    };
    super(
      options,
      (_access: string, _refresh: string, caller: Caller, done: OAuth2Strategy.VerifyCallback) =>
        done(null, caller),
    );

    this.exchangeCodeWith(
      (code, parameters, done) =>
        void exchangeCode(settings, urls.token, { ...parameters, code }).then(
          (token) => done(null, token),
          done,
        ),
    );
  }

  override authenticate(request: Request): void {
    const { error, code } = request.query;
    if (request.path !== this.urls.callbackPath)
      return super.authenticate(
        Object.create(request, { query: { value: {} }, body: { value: {} } }) as Request,
      );
    if (error !== undefined) {
      return this.error(
        failure(
          'LOGIN_REFUSED',
          `The login provider said no (${typeof error === 'string' && /^\w{1,40}$/.test(error) ? error : 'error'})`,
        ),
      );
    }
    if (typeof code !== 'string' || !code)
      return this.error(
        failure('LOGIN_FAILED', 'The callback has no code and state. Open the docs to log in.'),
      );
    super.authenticate(request);
  }

  override userProfile(token: string, done: Callback): void {
    const { usernameClaim: claim, provider, allowedUsernames = [] } = this.settings;
    fetchUser(this.urls.userInfo, token).then((user) => {
      // GitLab, GitHub, then OpenID Connect.
      const names = [
        user.username,
        user.login,
        user.preferred_username,
        user.email_verified === true && user.email,
        user.sub,
      ];
      // An address that is not verified is anyone's to claim.
      const pinned =
        claim === 'email' && user.email_verified === false ? undefined : user[claim ?? ''];
      const username = (
        claim ? [typeof pinned === 'number' ? String(pinned) : pinned] : names
      ).find((name) => typeof name === 'string' && name);
      const isChosenName =
        !claim &&
        provider.toLowerCase() === 'oidc' &&
        username &&
        username === user.preferred_username &&
        username !== user.sub;
      if (user.state === 'blocked' || user.locked === true)
        done(failure('LOGIN_REFUSED', 'The login provider has blocked this account'));
      else if (isChosenName && !allowedUsernames.includes('*'))
        done(failure('LOGIN_REFUSED', CHOSEN_NAME));
      else done(username ? null : providerFailure(`gave no ${claim ?? 'username'}`), { username });
    }, done);
  }
}
