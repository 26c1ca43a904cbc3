import { mkdirSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { startThread } from '#common';
import type { JobStorage } from './job-storage.js';

const HOUR_MS = 3_600_000;

/** How the processes of one machine hear of each other: by the times of empty files. */
export class FolderSignals implements Pick<JobStorage, 'beat' | 'beats'> {
  private readonly runners: string;

  constructor(folder: string) {
    this.runners = join(folder, 'runners');
    mkdirSync(this.runners, { recursive: true });
  }

  beat(runner: string, everyMs: number, report: (problem?: string) => void): () => void {
    return startThread(
      new URL('touch-thread.js', import.meta.url),
      { file: join(this.runners, runner), everyMs },
      report,
    );
  }

  beats(): Promise<Map<string, number>> {
    const beats = new Map<string, number>();
    for (const runner of readdirSync(this.runners)) {
      const file = join(this.runners, runner);
      const { mtimeMs = 0 } = statSync(file, { throwIfNoEntry: false }) ?? {};
      if (mtimeMs > Date.now() - HOUR_MS) beats.set(runner, mtimeMs);
      else rmSync(file, { force: true });
    }
    return Promise.resolve(beats);
  }
}
