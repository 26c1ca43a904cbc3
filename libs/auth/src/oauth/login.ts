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
    const given = settings.appUrl.replace(/\/+$/, '');
    this.appUrl = new URL(given).pathname === '/' ? given + rootPath : given;
    const urls = urlsOf(settings, this.appUrl);
    checkAudience(settings, urls);
    this.callbackPath = urls.callbackPath;
    this.grantsApiAccess = settings.grantsApiAccess;
    this.cookies = new SignedCookies(settings);
    this.oauthStrategy = new ProviderStrategy(settings, urls, this.cookies);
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
    const { allowedUsernames = ['*'] } = this.settings;
    const isListed = (name: string): boolean =>
      name === '*' || foldAscii(name) === foldAscii(username);
    if (!username || !allowedUsernames.some(isListed))
      throw failure('LOGIN_REFUSED', `The account "${username}" is not in allowed_usernames`);
  }
}

/** Only at a GitLab of one's own is every account a colleague's, and even there it should not open the APIs. */
function checkAudience(settings: OAuthSettings, { userInfo }: ProviderUrls): void {
  const { allowedUsernames, grantsApiAccess, provider, baseUrl } = settings;
  const { hostname, pathname } = new URL(userInfo);
  const isOwnGitLab =
    provider.toLowerCase() === 'gitlab' &&
    (baseUrl !== undefined || pathname.endsWith('/api/v4/user')) &&
    !/(^|\.)(gitlab|github)\.com\.?$/.test(hostname);
  if (allowedUsernames || (isOwnGitLab && !grantsApiAccess)) return;
  const opened = grantsApiAccess ? 'and, by grants_api_access, call the APIs' : 'and read the docs';
  throw new BootError(
    `Anyone with an account at ${hostname} could log in ${opened}. In [auth.oauth], add: allowed_usernames = ["<your name there>"]. To admit every account, write allowed_usernames = ["*"].`,
  );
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
