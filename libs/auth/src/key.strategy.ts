import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Strategy } from 'passport-custom';

/** Who a strategy found the caller to be. */
export interface Caller {
  readonly key?: string;
  readonly username?: string;
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Recognises the configured key that `Authorization` holds. The gate decides what that key opens. */
export class KeyStrategy extends Strategy {
  constructor(keys: Iterable<string>) {
    // Digests have one length, and each is compared, so timing tells nothing of any key.
    const known = [...new Set(keys)].map((key) => ({ key, digest: digest(key) }));
    super(
      (
        { headers: { authorization } }: IncomingMessage,
        done: (error: unknown, caller?: Caller) => void,
      ) => {
        const given = digest(authorization ?? '');
        const [found] = known.filter((each) => timingSafeEqual(each.digest, given));
        done(null, found && { key: found.key });
      },
    );
  }
}
