import { Logger } from '@nestjs/common';
import { failure } from '#core';
import type { UpstreamSettings } from './proxy-config.js';

/** `undefined` says nothing of the upstream, as when the client has left. */
export type Verdict = 'replied' | 'failed' | undefined;

/** After some failures in a row, refuses calls until one trial gets a reply. */
export class Breaker {
  private readonly logger = new Logger('proxy');
  private failures = 0;
  private trialAt?: number;

  constructor(
    private readonly url: string,
    private readonly limits: NonNullable<UpstreamSettings['breaker']>,
  ) {}

  get state(): 'open' | 'closed' {
    return this.trialAt === undefined ? 'closed' : 'open';
  }

  /** Throws while it is open. Returns what takes the attempt's verdict, of which the first counts. */
  enter(): (verdict: Verdict) => void {
    const { trialAt } = this;
    if (trialAt !== undefined && Date.now() < trialAt) {
      const seconds = String(Math.ceil((trialAt - Date.now()) / 1000));
      throw failure(
        'UPSTREAM_UNAVAILABLE',
        'The upstream keeps failing, so calls to it are refused for now',
        { headers: { 'Retry-After': seconds } },
      );
    }
    // This is the trial. If it hangs, there is another after the same wait.
    if (trialAt !== undefined) this.open();
    let judged = false;
    return (verdict) => {
      if (judged) return;
      judged = true;
      if (verdict === 'replied') this.close();
      else if (verdict === 'failed' && ++this.failures >= this.limits.failures) this.open();
      else if (trialAt !== undefined && this.trialAt !== undefined) this.trialAt = trialAt;
    };
  }

  private open(): void {
    if (this.trialAt === undefined)
      this.logger.warn(
        `Upstream ${this.url} failed ${this.failures} times in a row, so its breaker is open.`,
      );
    this.trialAt = Date.now() + this.limits.resetAfter * 1000;
  }

  private close(): void {
    if (this.trialAt !== undefined)
      this.logger.log(`Upstream ${this.url} answers again, so its breaker is closed.`);
    [this.failures, this.trialAt] = [0, undefined];
  }
}
