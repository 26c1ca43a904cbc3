import { BootError, isLoopback } from '#common';
import { type FramexSettings } from '#config';

export function checkBearer({ bearer, scopes = {} }: FramexSettings['auth']): void {
  const [path] = Object.keys(scopes);
  if (!bearer && path !== undefined)
    throw new BootError(
      `The auth rule "${path}" has scopes, but nothing can check a token. Set jwks_url or secret in [auth.bearer].`,
    );
  if (bearer && (bearer.jwksUrl === undefined) === (bearer.secret === undefined))
    throw new BootError('auth.bearer needs either jwks_url or secret, and not both.');
}

export function bearerWarnings({ bearer, scopes }: FramexSettings['auth']): string[] {
  if (!bearer) return [];
  const { jwksUrl, secret, issuer, audience, claims = {} } = bearer;
  const url = jwksUrl === undefined ? undefined : new URL(jwksUrl);
  return [
    !scopes &&
      'auth.bearer is set, but no rule has scopes, so no token is checked. Write a rule as { scopes = [] } for any valid token.',
    url &&
      !audience &&
      !['aud', 'client_id', 'azp'].some((name) => name in claims) &&
      'auth.bearer has no audience, so a token that the provider made for another service opens this one.',
    [issuer, audience].some((value) => value?.includes(',')) &&
      'auth.bearer has a comma in its issuer or audience, which is one text. Write a list as ["a", "b"].',
    url &&
      !issuer &&
      'auth.bearer has no issuer, so a token of any tenant that shares these keys opens this service.',
    url?.protocol === 'http:' &&
      !isLoopback(url.hostname) &&
      'auth.bearer.jwks_url is not https, so whoever is on the way can forge tokens.',
    secret !== undefined &&
      secret.length < 32 &&
      'auth.bearer.secret is shorter than 32 characters, and can be guessed from a token.',
  ].filter((warning) => typeof warning === 'string');
}
