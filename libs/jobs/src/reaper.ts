import { Logger } from '@nestjs/common';
import { type JobRecord, lost } from './job-record.js';
import type { JobStorage } from './job-storage.js';

export const BEAT_MS = 2000;
const SILENCE_MS = 15_000;
/** Jobs that died together return one after another, so that one which kills its process takes no others along. */
const SPACING_MS = 250;
const LONGEST_SPREAD_MS = 5000;

/** Frees the jobs of runners that have stopped beating. It times their silence itself, so it compares no clocks. */
export class Reaper {
  private readonly logger = new Logger('Jobs');
  private heard = new Map<string | undefined, { beat?: number; at: number }>();

  constructor(private readonly storage: JobStorage) {}

  /** Call it every second or so, with the jobs that other runners have. */
  async check(running: JobRecord[], now: number): Promise<void> {
    const beats = running.length ? await this.storage.beats() : undefined;
    const at = performance.now();
    this.heard = new Map(
      running.map(({ runner = '' }) => {
        const [before, beat] = [this.heard.get(runner), beats?.get(runner)];
        return [runner, before && before.beat === beat ? before : { beat, at }];
      }),
    );
    const orphans = running.filter(
      ({ runner }) => at - (this.heard.get(runner)?.at ?? at) > SILENCE_MS,
    );
    if (!orphans.length) return;
    const spacing = Math.min(SPACING_MS, LONGEST_SPREAD_MS / orphans.length);
    const changes = orphans.map((from, index) => ({
      from,
      to: lost(from, now, Math.round(index * spacing)),
    }));
    const { saved } = await this.storage.save(changes);
    if (saved.length)
      this.logger.warn(
        `${saved.length} job(s) were running in a process that has died. Each runs again if it has an attempt left.`,
      );
  }

  /** While the storage was away, no runner could beat. */
  startOver(): void {
    this.heard.clear();
  }
}
