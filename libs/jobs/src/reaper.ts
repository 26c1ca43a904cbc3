import { Logger } from '@nestjs/common';
import { failure, faultOf } from '#core';
import { givenBack, type JobRecord, lost } from './job-record.js';
import type { Change, JobStorage } from './job-storage.js';
import { isBlamed } from './suspects.js';

/** After how many checks with no new beat a runner counts as dead. */
const SILENT_CHECKS = 15;

/**
 * Frees the jobs of runners that have stopped beating. It counts its own checks, so it compares no clocks.
 * Each check writes a beat too, so a time in which nobody can write counts against no runner.
 */
export class Reaper {
  private readonly logger = new Logger('Jobs');
  private heard = new Map<string | undefined, { beat?: number; silences: number }>();

  constructor(
    private readonly storage: JobStorage,
    private readonly runner: string,
  ) {}

  /** Call it every second, with all running jobs. */
  async check(running: JobRecord[], now: number): Promise<void> {
    const beats = running.length ? await this.storage.beat(this.runner) : undefined;
    const others = running.filter(({ runner }) => runner !== this.runner);
    this.heard = new Map(
      others.map(({ runner = '' }) => {
        const [before, beat] = [this.heard.get(runner), beats?.get(runner)];
        return [
          runner,
          { beat, silences: before && before.beat === beat ? before.silences + 1 : 0 },
        ];
      }),
    );
    const changes = [...this.heard].flatMap(([dead, { silences }]) =>
      silences < SILENT_CHECKS
        ? []
        : freed(
            others.filter(({ runner }) => runner === dead),
            now,
          ),
    );
    if (!changes.length) return;
    const { saved } = await this.storage.save(changes);
    if (saved.length)
      this.logger.warn(
        `${saved.length} job(s) were running in a process that has died. Those with an attempt left run again, one after another.`,
      );
  }

  /** While the storage was away, no runner could beat. */
  startOver(): void {
    this.heard.clear();
  }
}

/** What becomes of the jobs of one dead runner. */
function freed(jobs: JobRecord[], now: number): Change[] {
  const fault = faultOf(failure('JOB_LOST', 'The process that ran the job has died'));
  const begun = jobs
    .filter(({ hasBegun }) => hasBegun !== false)
    .sort((a, b) => b.losses - a.losses);
  return jobs.map((from) => {
    const pays = isBlamed(from, begun.find((other) => other !== from)?.losses);
    return {
      from,
      to: from.hasBegun === false ? givenBack(from, now) : lost(from, fault, pays, now),
    };
  });
}
