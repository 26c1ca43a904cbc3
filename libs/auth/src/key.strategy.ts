import type { IncomingMessage } from 'node:http';
import { Strategy } from 'passport-custom';
import { isSameSecret } from '#core';

/** Who a strategy found the caller to be. */
export interface Caller {
  readonly key?: string;
  readonly username?: string;
  /** Those of a token. */
  readonly claims?: Record<string, unknown>;
}

/** Recognises the configured key that `Authorization` holds. The gate decides what that key opens. */
export class KeyStrategy extends Strategy {
  constructor(keys: Iterable<string>) {
    const known = [...new Set(keys)].map((key) => ({ key, bytes: Buffer.from(key) }));
    super(
      (
        { headers: { authorization = '' } }: IncomingMessage,
        done: (error: unknown, caller?: Caller) => void,
      ) => {
        const guess = Buffer.from(authorization);
        // Each is compared, so timing does not tell which one matched.
        const [found] = known.filter(({ bytes }) => isSameSecret(guess, bytes));
        done(null, found && { key: found.key });
      },
    );
  }
}
