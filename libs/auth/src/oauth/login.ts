import type { Request, Response } from 'express';
import { Strategy } from 'passport-custom';
import { BootError } from '#common';
import { type OAuthSettings } from '#config';
import { failure } from '#core';
import type { Caller } from '../caller.js';
import { ProviderStrategy, type ProviderUrls } from './provider.strategy.js';
import { type CookieKind, SignedCookies } from './signed-cookies.js';

const SESSION: CookieKind = {
  name: 'framex_token',
  audience: 'framex:session',
  seconds: 24 * 3600,
};

/** The login in front of the docs: a strategy to make a session, and one to recognise it. */
export class Login {
  readonly callbackPath: string;
  readonly grantsApiAccess: boolean;
  readonly oauthStrategy: ProviderStrategy;
  readonly sessionStrategy = new Strategy(
    (request: Request, done: (error: unknown, caller?: Caller) => void) => {
      this.recognise(request).then((caller) => done(null, caller), done);
    },
  );
  private readonly cookies: SignedCookies;
  private readonly appUrl: string;

  constructor(
    private readonly settings: OAuthSettings,
    rootPath = '',
  ) {
    if (settings.grantsApiAccess && !settings.allowedUsernames) {
      throw new BootError(
        'auth.oauth.grants_api_access would open the APIs to any account of the provider. Set auth.oauth.allowed_usernames too.',
      );
    }
    const given = settings.appUrl.replace(/\/+$/, '');
    this.appUrl = new URL(given).pathname === '/' ? given + rootPath : given;
    const urls = urlsOf(settings, this.appUrl);
    this.callbackPath = urls.callbackPath;
    this.grantsApiAccess = settings.grantsApiAccess;
    this.cookies = new SignedCookies(settings);
    this.oauthStrategy = new ProviderStrategy(settings, urls, this.cookies);
  }

  get warnings(): string[] {
    const { allowedUsernames, jwtSecret, provider, usernameClaim } = this.settings;
    return [
      ...(allowedUsernames && !usernameClaim && provider.toLowerCase() === 'oidc'
        ? [
            'auth.oauth.allowed_usernames is matched with a name that users may be able to change. Set auth.oauth.username_claim = "sub".',
          ]
        : []),
      ...(allowedUsernames
        ? []
        : [
            'auth.oauth has no allowed_usernames, so any account of the provider can log in to the docs.',
          ]),
      ...(jwtSecret && jwtSecret.length < 32
        ? ['auth.oauth.jwt_secret is shorter than 32 characters, and can be guessed from a cookie.']
        : []),
    ];
  }

  async finish(response: Response, caller: Caller | undefined, info: unknown): Promise<void> {
    this.checkAllowed(caller?.username);
    await this.cookies.write(response, SESSION, { sub: caller?.username });
    // The page is one of the docs' own paths, which we signed, so this cannot leave our origin.
    response
      .set('Cache-Control', 'no-store')
      .redirect(this.appUrl + (info as { state: string }).state);
  }

  private async recognise(request: Request): Promise<Caller | undefined> {
    const response = request.res as Response;
    try {
      const claims = await this.cookies.read(request, SESSION).catch((error: { code?: string }) => {
        throw failure(
          'UNAUTHORIZED',
          `The login cookie ${error.code === 'ERR_JWT_EXPIRED' ? 'has expired' : 'is not valid'}. Load the docs again to log in.`,
        );
      });
      if (claims) this.checkAllowed(claims.sub);
      return claims && { username: claims.sub };
    } catch (error) {
      this.cookies.clear(response, SESSION);
      throw error;
    }
  }

  private checkAllowed(username = ''): void {
    const allowed =
      this.settings.allowedUsernames?.some((name) => foldAscii(name) === foldAscii(username)) ??
      username !== '';
    if (!allowed)
      throw failure('LOGIN_REFUSED', `The account "${username}" is not in allowed_usernames`);
  }
}

/** `toLowerCase` alone would also turn the Kelvin sign into a "k". */
function foldAscii(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

function urlsOf(
  { baseUrl, authorizationUrl, tokenUrl, userInfoUrl, redirectUri }: OAuthSettings,
  appUrl: string,
): ProviderUrls {
  const atBase = (path: string): string => {
    if (baseUrl) return baseUrl.replace(/\/+$/, '') + path;
    throw new BootError(
      'auth.oauth needs base_url, or all of authorization_url, token_url and user_info_url.',
    );
  };
  const callback = /^https?:\/\//i.test(redirectUri)
    ? redirectUri
    : `${appUrl}/${redirectUri.replace(/^\/+/, '')}`;
  return {
    authorization: authorizationUrl ?? atBase('/oauth/authorize'),
    token: tokenUrl ?? atBase('/oauth/token'),
    userInfo: userInfoUrl ?? atBase('/api/v4/user'),
    callback,
    callbackPath: new URL(
      callback.startsWith(`${appUrl}/`) ? callback.slice(appUrl.length) : callback,
      appUrl,
    ).pathname,
  };
}
