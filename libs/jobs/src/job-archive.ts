import { isRecord } from '#common';
import type { ArchivePart } from '#core';
import { givenBack, isJobId, JOBS_FORMAT, type StoredJob } from './job-record.js';
import type { Listener } from './job-storage.js';
import type { JobsFeature } from './jobs-feature.js';
import { JOB_STATES } from './plugin-jobs.js';

const BATCH = 200;

type Line = { readonly format: number } & (StoredJob | { readonly listener: Listener });

/** Jobs and durable listeners in a backup. An import adds the jobs that are missing, and leaves the others as they are. */
export class JobArchive implements ArchivePart {
  constructor(private readonly feature: JobsFeature) {}

  async count(): Promise<number> {
    const { storage } = (await this.feature.find()) ?? {};
    if (!storage) return 0;
    let count = 0;
    for (const front of await storage.fronts()) count += await storage.count(front, Infinity);
    return count;
  }

  async *read(): AsyncGenerator<Line> {
    const { storage } = (await this.feature.find()) ?? {};
    if (!storage) return;
    const format = JOBS_FORMAT;
    for (const listener of await storage.listeners()) yield { format, listener };
    for (let after: string | undefined = ''; after !== undefined;) {
      const records = await storage.find({ after, limit: BATCH });
      for (const { record, input } of await storage.withInputs(records))
        yield {
          format,
          record: record.state === 'running' ? givenBack(record, record.at) : record,
          input,
        };
      after = records[BATCH - 1]?.id;
    }
  }

  check(line: unknown): void {
    const { format, listener, record, input } = Object(line) as Record<string, unknown>;
    if (format !== JOBS_FORMAT)
      throw new Error(
        `its job has format ${String(format)}, and this FrameX reads format ${JOBS_FORMAT}`,
      );
    const has = (value: unknown, type: string, keys: string[]): value is Record<string, unknown> =>
      isRecord(value) && keys.every((key) => typeof value[key] === type);
    const isJob =
      has(record, 'string', ['owner', 'api']) &&
      has(record, 'number', ['revision', 'at', 'attempts', 'losses', 'maxAttempts', 'backoff']) &&
      isJobId(record.id) &&
      JOB_STATES.some((state) => state === record.state) &&
      typeof input === 'string';
    if (!isJob && !has(listener, 'string', ['id', 'owner', 'topic']))
      throw new Error('it is not a job');
    if (this.feature.lacksStorage)
      throw new Error('it has a job, and with cluster.servers those need database.url');
  }

  async write(given: unknown[]): Promise<void> {
    const { storage } = await this.feature.open({ isImport: true });
    const lines = given as Line[];
    for (const line of lines)
      if ('listener' in line) await storage.setListener(line.listener.id, line.listener);
    await storage.add(lines.filter((line) => 'record' in line));
  }
}
