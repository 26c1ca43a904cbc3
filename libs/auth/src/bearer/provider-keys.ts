import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from 'jose';
import { messageOf } from '#common';
import { failure } from '#core';

/** The JWKS is fetched at most this often, however many tokens come. */
const PAUSE_MS = 1000;
/** After this, the keys are fetched again. */
const FRESH_MS = 10 * 60_000;
/** While that fails, they serve until this age. */
const USABLE_MS = 24 * 3_600_000;
const WARNING_PAUSE_MS = 10_000;

/** The signing keys at `auth.bearer.jwks_url`. */
export class ProviderKeys {
  private readonly keys: ReturnType<typeof createRemoteJWKSet>;
  private fetchedAt = -Infinity;
  private triedAt = -Infinity;
  private warnedAt = -Infinity;
  private isDown = false;
  private fetching?: Promise<void>;

  constructor(url: string) {
    // jose then fetches only when it is told to.
    const never = { cacheMaxAge: Infinity, cooldownDuration: Infinity };
    this.keys = createRemoteJWKSet(new URL(url), never);
  }

  readonly find: JWTVerifyGetKey = async (header, token) => {
    const isStale = this.age > FRESH_MS;
    if (isStale && (this.fetching || this.pause <= 0)) {
      const fetching = this.fetch();
      // A provider that is known to be down holds up no token that the last keys can check.
      if (!this.isDown || this.age > USABLE_MS) await fetching;
    }
    if (this.age > USABLE_MS) throw unavailable();
    try {
      return await this.keys(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      // The provider may have added that key since the last fetch.
      await (isStale ? this.fetching : this.fetch());
      if (this.isDown) throw unavailable();
      return this.keys(header, token);
    }
  };

  private get age(): number {
    return Date.now() - this.fetchedAt;
  }

  private get pause(): number {
    return Math.min(PAUSE_MS, this.triedAt + PAUSE_MS - Date.now());
  }

  /** Joins the fetch that is under way, or starts the next that is allowed. It never fails. */
  private fetch(): Promise<void> {
    return (this.fetching ??= this.load().finally(() => (this.fetching = undefined)));
  }

  private async load(): Promise<void> {
    if (this.pause > 0) await sleep(this.pause);
    this.triedAt = Date.now();
    try {
      await this.keys.reload();
      [this.fetchedAt, this.isDown] = [Date.now(), false];
    } catch (error) {
      this.isDown = true;
      if (Date.now() - this.warnedAt < WARNING_PAUSE_MS) return;
      this.warnedAt = Date.now();
      const meanwhile =
        this.age > USABLE_MS ? '' : '. The last keys serve until they are a day old.';
      new Logger('FrameX').warn(
        `auth.bearer.jwks_url gives no keys: ${messageOf((error as Error).cause ?? error)}${meanwhile}`,
      );
    }
  }
}

function unavailable(): Error {
  return failure(
    'JWKS_UNAVAILABLE',
    "The token cannot be checked now, since its provider's keys cannot be fetched",
    { headers: { 'Retry-After': '5' } },
  );
}
