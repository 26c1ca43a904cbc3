import { BootError, isLoopback } from '#common';
import type { BearerSettings, FramexSettings } from '#config';

/** RFC 7518 asks for a key as long as the hash, and that of HS256 is the shortest. */
const SECRET_BYTES = 32;

/** Refuses settings under which a token would open more than their author thinks. A test may have a short secret. */
export function checkBearer(auth: FramexSettings['auth'], isTest: boolean): void {
  const { bearer, rules, scopes = {} } = auth;
  const [path] = Object.keys(scopes);
  if (!bearer && path !== undefined)
    throw new BootError(
      `The auth rule "${path}" has scopes, but nothing can check a token. Set jwks_url or secret in [auth.bearer].`,
    );
  if (!bearer) return;
  if ((bearer.jwksUrl === undefined) === (bearer.secret === undefined))
    throw new BootError('auth.bearer needs either jwks_url or secret, and not both.');
  const problems = [
    ...(bearer.jwksUrl ? problemsOfProvider(bearer, new URL(bearer.jwksUrl)) : []),
    bearer.secret !== undefined &&
      Buffer.byteLength(bearer.secret) < SECRET_BYTES &&
      !isTest &&
      `auth.bearer.secret has fewer than ${SECRET_BYTES} bytes, so whoever has one token can guess it and forge others. Give it, and what signs the tokens, the output of: openssl rand -hex ${SECRET_BYTES}`,
    !Object.keys(rules).length &&
      !auth.public &&
      'auth.bearer is set, but there is no rule, so every route is open with no token. In [auth.rules], add: "/*" = { scopes = [] }',
  ].filter(Boolean);
  if (problems.length) throw new BootError(problems.join('\n'));
}

function problemsOfProvider(bearer: BearerSettings, url: URL): (string | false)[] {
  const { issuer, audience, claims = {}, allowHttp } = bearer;
  return [
    !issuer &&
      'auth.bearer has no issuer, so a token of any tenant that shares these keys would open this service. In [auth.bearer], add: issuer = "<the iss of your tokens>"',
    !audience &&
      Object.values(claims).every((value) => typeof value === 'boolean') &&
      'auth.bearer has no audience, so a token that the provider made for another service would open this one. In [auth.bearer], add: audience = "<the aud of your tokens>". If they have no aud, require a value such as claims = { client_id = "<yours>" }. To take any, write audience = "*".',
    url.protocol === 'http:' &&
      !isLoopback(url.hostname) &&
      !allowHttp &&
      'auth.bearer.jwks_url is not https, so whoever is on the way to it could forge tokens. Use https or, if you trust that network, add to [auth.bearer]: allow_http = true',
  ];
}

export function bearerWarnings({ bearer, scopes }: FramexSettings['auth']): string[] {
  if (!bearer) return [];
  return [
    !scopes &&
      'auth.bearer is set, but no rule has scopes, so no token is checked. Write a rule as { scopes = [] } for any valid token.',
    [bearer.issuer, bearer.audience].some((value) => value?.includes(',')) &&
      'auth.bearer has a comma in its issuer or audience, which is one text. Write a list as ["a", "b"].',
  ].filter((warning) => typeof warning === 'string');
}
