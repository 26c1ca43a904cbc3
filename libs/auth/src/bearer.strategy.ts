import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import {
  createRemoteJWKSet,
  type CryptoKey,
  errors,
  type JWTPayload,
  jwtVerify,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
} from 'jose';
import { Strategy } from 'passport-custom';
import { type BearerSettings, messageOf } from '#config';
import { failure, PluginApiError } from '#core';
import type { Caller } from './caller.js';

/** The JWKS is fetched at most this often, however many tokens name a key that it lacks. */
const COOLDOWN_MS = 1000;
const WITH_SECRET = ['HS256', 'HS384', 'HS512'];
const WITH_JWKS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  'EdDSA',
  'Ed25519',
];

/** Verifies the JWT in `Authorization: Bearer …`. The gate decides what its scopes open. */
export class BearerStrategy extends Strategy {
  constructor({ jwksUrl, secret = '', issuer, audience, clockTolerance }: BearerSettings) {
    const options = {
      issuer,
      audience,
      clockTolerance,
      algorithms: jwksUrl ? WITH_JWKS : WITH_SECRET,
    };
    const key: JWTVerifyGetKey = jwksUrl ? remoteKeys(jwksUrl) : () => Buffer.from(secret);
    super(({ headers }: IncomingMessage, done: (error: unknown, caller?: Caller) => void) => {
      const token = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
      if (token === undefined) return done(null);
      verify(token, key, options).then(
        (claims) => done(null, { claims }),
        (error: unknown) => done(error instanceof PluginApiError ? error : refusal(error)),
      );
    });
  }
}

async function verify(
  token: string,
  key: JWTVerifyGetKey,
  options: JWTVerifyOptions,
): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, key, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // A token with no `kid`, while the provider has two keys.
    for await (const candidate of error as AsyncIterable<CryptoKey>) {
      try {
        return (await jwtVerify(token, candidate, options)).payload;
      } catch (refused) {
        if (!(refused instanceof errors.JWSSignatureVerificationFailed)) throw refused;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

function remoteKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url), { cooldownDuration: COOLDOWN_MS });
  let warnedAt = 0;
  const find: JWTVerifyGetKey = async (header, token) => {
    const [mayBeStale, began] = [keys.coolingDown, Date.now()];
    try {
      return await keys(header, token);
    } catch (error) {
      // The provider may have added that key since the last fetch.
      if (!(error instanceof errors.JWKSNoMatchingKey) || !mayBeStale) throw error;
      await sleep(began + COOLDOWN_MS + 10 - Date.now());
      return keys(header, token);
    }
  };
  return async (header, token) => {
    try {
      return await find(header, token);
    } catch (error) {
      if (
        error instanceof errors.JWKSNoMatchingKey ||
        error instanceof errors.JWKSMultipleMatchingKeys
      )
        throw error;
      if (Date.now() - warnedAt > 10_000) {
        warnedAt = Date.now();
        new Logger('FrameX').warn(
          `auth.bearer.jwks_url gives no keys: ${messageOf((error as Error).cause ?? error)}`,
        );
      }
      throw failure(
        'JWKS_UNAVAILABLE',
        "The token cannot be checked now, since its provider's keys cannot be fetched",
        { headers: { 'Retry-After': '5' } },
      );
    }
  };
}

/** It names the reason, and nothing of the token. */
function refusal(error: unknown): Error {
  const claim = error instanceof errors.JWTClaimValidationFailed ? error.claim : '';
  const reasons: Record<string, string> = {
    nbf: 'is not valid yet',
    iss: 'is from another issuer',
    aud: 'is for another audience',
  };
  const reason =
    error instanceof errors.JWTExpired
      ? 'has expired'
      : (reasons[claim] ?? 'is not one that the provider has signed');
  return failure('UNAUTHORIZED', `The token ${reason}`, {
    headers: { 'WWW-Authenticate': 'Bearer error="invalid_token"' },
  });
}
