import { Logger } from '@nestjs/common';
import type { JobStorage } from './job-storage.js';

const BEAT_MS = 2000;
/** The thread, and its connection, are given up after this long with no job. */
const IDLE_MS = 60_000;

/** Shows the other runners that this one lives, from a thread that a busy event loop does not hold up. */
export class Heartbeat {
  /** Whether the last beat has reached the storage. */
  works = false;
  private readonly logger = new Logger('Jobs');
  private hasFailed = false;
  private thread?: { stop: () => void; idle: NodeJS.Timeout };

  constructor(
    private readonly storage: JobStorage,
    private readonly runner: string,
    /** Is called when it begins to work. */
    private readonly onWorking: () => void,
  ) {}

  /** Starts it, or keeps it going. Call it again and again while there are jobs to run. */
  keep(): void {
    this.thread?.idle.refresh();
    this.thread ??= {
      stop: this.storage.keepBeating(this.runner, BEAT_MS, (problem) => this.note(problem)),
      idle: setTimeout(() => this.stop(), IDLE_MS).unref(),
    };
  }

  stop(): void {
    clearTimeout(this.thread?.idle);
    this.thread?.stop();
    [this.thread, this.works] = [undefined, false];
  }

  private note(problem: string | undefined): void {
    if (!this.thread) return;
    const [works, worked] = [problem === undefined, this.works];
    if (works && this.hasFailed) this.logger.log('This process takes jobs again.');
    if (!works && !this.hasFailed)
      this.logger.warn(
        `This process takes no jobs for now, since it cannot write the heartbeat that shows them to be running: ${problem}`,
      );
    [this.works, this.hasFailed] = [works, !works];
    if (works && !worked) this.onWorking();
  }
}
