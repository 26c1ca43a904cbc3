import { Logger } from '@nestjs/common';
import { maskText } from '#config';
import type { ApiRegistry } from '#core';
import { findApi } from './find-api.js';
import type { JobRecord } from './job-record.js';
import type { Front, JobStorage } from './job-storage.js';

const WARNING_MS = 600_000;
/** In a rolling update, another process has taken the job by then. */
const PATIENCE_MS = 3000;

/** Warns of jobs that nothing can run, at most every ten minutes for each API. */
export class StrandedJobs {
  private readonly logger = new Logger('Jobs');
  private readonly warnedAt = new Map<string, number>();

  constructor(
    private readonly storage: JobStorage,
    private readonly registry: ApiRegistry,
  ) {}

  /** Of those whose API or listener no plugin has. */
  async checkApis(fronts: Front[], now: number): Promise<void> {
    for (const front of fronts) {
      const { state, api, at } = front;
      if (state !== 'waiting' || now - at < PATIENCE_MS) continue;
      if (findApi(this.registry, api) || !this.isTime(api)) continue;
      const count = await this.storage.count(front, Infinity);
      this.logger.warn(
        (await this.storage.listeners()).some(({ id }) => id === api)
          ? `${count} event(s) wait for a listener that no plugin has now. If it is gone for good, run: framex jobs forget '${api}'`
          : `${count} job(s) wait for "${api}", which no plugin offers now. If it is gone for good, run: framex jobs remove --state waiting --api '${api}'`,
      );
    }
  }

  /** Of one that this process has just handed back for its arguments. */
  checkArguments({ id, api, error, unfitSince = Infinity }: JobRecord, now: number): void {
    if (now - unfitSince >= PATIENCE_MS && this.isTime(api))
      this.logger.warn(
        `The job ${id} for "${api}" is stranded, and others may be. ${maskText(error?.message ?? '').replace(/\.?$/, '.')} It waits for a process that takes its arguments. To drop it, run: framex jobs cancel ${id}`,
      );
  }

  private isTime(api: string): boolean {
    if (Date.now() - (this.warnedAt.get(api) ?? 0) < WARNING_MS) return false;
    this.warnedAt.set(api, Date.now());
    return true;
  }
}
