import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startThread } from '#common';
import type { JobStorage } from './job-storage.js';

const HOUR_MS = 3_600_000;

/** The heartbeats of one machine's runners. Each has an empty file, whose time is that of its last beat. */
export class FolderBeats implements Pick<JobStorage, 'beat' | 'keepBeating'> {
  constructor(private readonly folder: string) {
    mkdirSync(folder, { recursive: true });
  }

  beat(runner: string): Promise<Map<string, number>> {
    const beats = new Map<string, number>();
    writeFileSync(join(this.folder, runner), '');
    for (const each of readdirSync(this.folder)) {
      const file = join(this.folder, each);
      const { mtimeMs = 0 } = statSync(file, { throwIfNoEntry: false }) ?? {};
      if (mtimeMs > Date.now() - HOUR_MS) beats.set(each, mtimeMs);
      else rmSync(file, { force: true });
    }
    return Promise.resolve(beats);
  }

  keepBeating(...[runner, everyMs, report]: Parameters<JobStorage['keepBeating']>): () => void {
    const file = join(this.folder, runner);
    return startThread(new URL('touch-thread.js', import.meta.url), { file, everyMs }, report);
  }
}
