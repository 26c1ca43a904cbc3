import { mkdirSync, readdirSync, rmSync, statSync, watch, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Logger } from '@nestjs/common';
import { messageOf, startThread } from '#common';
import type { JobStorage } from './job-storage.js';

const HOUR_MS = 3_600_000;
const PAUSE_MS = 10;

/** How the processes of one machine hear of each other: by the times of empty files. */
export class FolderSignals implements Pick<JobStorage, 'beat' | 'beats' | 'listen'> {
  private readonly logger = new Logger('Jobs');
  private readonly runners: string;
  private readonly signals: string;
  private isPausing = false;
  private isOwed = false;

  constructor(folder: string) {
    [this.runners, this.signals] = [join(folder, 'runners'), join(folder, 'signals')];
    for (const each of [this.runners, this.signals]) mkdirSync(each, { recursive: true });
  }

  /** Call it after each commit. A burst of them gives a signal at its start, and then one every few milliseconds. */
  notify(): void {
    this.isOwed = this.isPausing;
    if (this.isPausing) return;
    try {
      writeFileSync(join(this.signals, 'changed'), '');
    } catch {
      // The others look by themselves within a second.
    }
    this.isPausing = true;
    setTimeout(() => {
      this.isPausing = false;
      if (this.isOwed) this.notify();
    }, PAUSE_MS).unref();
  }

  listen(listener: () => void): () => void {
    const warn = (error: unknown): void =>
      this.logger.warn(`Jobs from other processes may start a second late: ${messageOf(error)}`);
    try {
      const watcher = watch(this.signals, { persistent: false }, () => listener()).on(
        'error',
        warn,
      );
      return () => watcher.close();
    } catch (error) {
      warn(error);
      return () => undefined;
    }
  }

  beat(runner: string, everyMs: number): () => void {
    return startThread(
      new URL('touch-thread.js', import.meta.url),
      { file: join(this.runners, runner), everyMs },
      ({ message }) =>
        this.logger.error(`The thread that shows jobs to be alive has failed: ${message}`),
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
