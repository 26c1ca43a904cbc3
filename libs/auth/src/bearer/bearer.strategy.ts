import type { IncomingMessage } from 'node:http';
import {
  type CryptoKey,
  errors,
  jwtVerify,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  type JWTVerifyResult,
} from 'jose';
import { Strategy } from 'passport-custom';
import { bearerAsWritten, type BearerSettings } from '#config';
import { failure, PluginApiError } from '#core';
import type { Caller } from '../caller.js';
import { scopesOf, unmetClaim } from './claims.js';
import { ProviderKeys } from './provider-keys.js';

const LOGOUT_EVENT = 'http://schemas.openid.net/event/backchannel-logout';
const WITH_SECRET = ['HS256', 'HS384', 'HS512'];
const WITH_JWKS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  'EdDSA',
  'Ed25519',
];

/** Verifies the JWT in `Authorization: Bearer …`. The gate decides what its scopes open. */
export class BearerStrategy extends Strategy {
  constructor(
    settings: BearerSettings,
    /** The claims of tokens that a test has made up. */
    readonly trusted = new Map<string, Record<string, unknown>>(),
  ) {
    const check = createCheck(settings, trusted);
    super(({ headers }: IncomingMessage, done: (error: unknown, caller?: Caller) => void) => {
      const token = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
      if (token === undefined) return done(null);
      check(token).then(
        (caller) => done(null, caller),
        (error: unknown) =>
          done(error instanceof PluginApiError ? error : refusal(reasonOf(error))),
      );
    });
  }
}

function createCheck(
  settings: BearerSettings,
  trusted: BearerStrategy['trusted'],
): (token: string) => Promise<Caller> {
  const {
    jwksUrl,
    secret = '',
    issuer,
    audience,
    clockTolerance,
    ...rest
  } = bearerAsWritten(settings);
  const algorithms = jwksUrl ? WITH_JWKS : WITH_SECRET;
  const takesAny = [audience].flat().includes('*');
  const options = { issuer, audience: takesAny ? undefined : audience, clockTolerance, algorithms };
  const { exp = true, ...others } = rest.claims ?? {};
  const wanted = exp === false ? others : { exp, ...others };
  const key: JWTVerifyGetKey = jwksUrl ? new ProviderKeys(jwksUrl).find : () => Buffer.from(secret);

  return async (token) => {
    const given = trusted.get(token);
    if (given)
      return { claims: structuredClone(given), scopes: scopesOf(given, rest.scopeClaims ?? []) };
    const verified = await verify(token, key, options);
    const claims = verified.payload;
    const flaw = isForOtherUse(verified) ? 'is no access token' : unmetClaim(claims, wanted);
    if (flaw) throw refusal(flaw);
    return { claims, scopes: scopesOf(claims, rest.scopeClaims ?? []) };
  };
}

/** A provider signs more than access tokens with its keys. By RFC 8725, such a token has a type, as `logout+jwt`. */
function isForOtherUse({ protectedHeader: { typ }, payload }: JWTVerifyResult): boolean {
  const use = /([^/]*)\+jwt$/i.exec(String(typ))?.[1];
  return (
    (use !== undefined && !/(^|[-_.])(at|access)($|[-_.]?token$)/i.test(use)) ||
    LOGOUT_EVENT in Object(payload.events)
  );
}

async function verify(
  token: string,
  key: JWTVerifyGetKey,
  options: JWTVerifyOptions,
): Promise<JWTVerifyResult> {
  try {
    return await jwtVerify(token, key, options);
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // A token with no `kid`, while the provider has two keys.
    for await (const candidate of error as AsyncIterable<CryptoKey>) {
      try {
        return await jwtVerify(token, candidate, options);
      } catch (refused) {
        if (!(refused instanceof errors.JWSSignatureVerificationFailed)) throw refused;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

function reasonOf(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'has expired';
  const reasons: Record<string, string> = {
    nbf: 'is not valid yet',
    iss: 'is from another issuer',
    aud: 'is for another audience',
  };
  const claim = error instanceof errors.JWTClaimValidationFailed ? error.claim : '';
  return reasons[claim] ?? 'is not one that the provider has signed';
}

/** It names the reason, and nothing of the token. */
function refusal(reason: string): Error {
  return failure('UNAUTHORIZED', `The token ${reason}`, {
    headers: { 'WWW-Authenticate': 'Bearer error="invalid_token"' },
  });
}
