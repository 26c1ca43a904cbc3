import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Database, RootDatabase } from 'lmdb';
import { failure, lmdbWriteFailure, openLmdb } from '#core';
import { FolderBeats } from './folder-beats.js';
import { claimed, type JobRecord, JOBS_FORMAT, type StoredJob } from './job-record.js';
import type {
  Change,
  Claim,
  Front,
  JobFilter,
  JobStorage,
  Listener,
  Queue,
} from './job-storage.js';
import type { JobState } from './plugin-jobs.js';

const SUBJECT = 'The storage of jobs';
/** How many entries are read before other work gets a turn. */
const BATCH = 1000;
/** The ids of a state with no more jobs than this are sorted in memory. */
const FEW = 10_000;
const LAST = '\uffff';

type Position = [state: JobState, api: string, at: number, id: string];

function positionOf({ state, api, at, id }: JobRecord): Position {
  return [state, api, at, id];
}

/** Jobs of one machine, in `data_dir`. */
export class LmdbStorage implements JobStorage {
  /** An entry's version is the job's revision. */
  private readonly records: Database<JobRecord, string>;
  private readonly inputs: Database<string, string>;
  private readonly queues: Database<string, Position>;
  private readonly owned: Database<string, [owner: string, id: string]>;
  /** Ids by key. */
  private readonly keys: Database<string, string>;
  private readonly listenersById: Database<Listener, string>;

  private constructor(
    private readonly root: RootDatabase<number, string>,
    private readonly beats: FolderBeats,
  ) {
    this.records = root.openDB('records', { encoding: 'json', useVersions: true });
    this.inputs = root.openDB('inputs', { encoding: 'string' });
    this.queues = root.openDB('queues', { encoding: 'string' });
    this.owned = root.openDB('owned', { encoding: 'string' });
    this.keys = root.openDB('keys', { encoding: 'string' });
    this.listenersById = root.openDB('listeners', { encoding: 'json' });
  }

  static open(folder: string): Promise<LmdbStorage> {
    return openLmdb(folder, SUBJECT, { encoding: 'json' }, async (root: LmdbStorage['root']) => {
      if (!root.doesExist('format'))
        await root.ifNoExists('format', () => root.put('format', JOBS_FORMAT));
      const format = root.get('format');
      if (format === JOBS_FORMAT)
        return new LmdbStorage(root, new FolderBeats(join(folder, 'runners')));
      await root.close();
      throw failure(
        'STORE_FORMAT_UNKNOWN',
        `The jobs in ${folder} have format ${format}, and this FrameX reads format ${JOBS_FORMAT}. Upgrade FrameX.`,
      );
    });
  }

  async add(jobs: readonly StoredJob[]): Promise<number> {
    const outcomes = await this.commit(jobs, ({ record, input }) => {
      const { id, key, owner } = record;
      const put = (): void => {
        this.place(record);
        void this.inputs.put(id, input);
        void this.owned.put([owner, id], '');
        if (key) void this.keys.put(key, id);
      };
      // A job with a key has both or neither, so one condition is enough.
      return key ? this.keys.ifNoExists(key, put) : this.records.ifNoExists(id, put);
    });
    return outcomes.filter(Boolean).length;
  }

  async save(changes: readonly Change[], claim?: Claim): ReturnType<JobStorage['save']> {
    this.root.resetReadTxn();
    const { runner = '', now = 0, wanted = [] } = claim ?? {};
    const claims = wanted.flatMap(({ api, until, count }) =>
      this.firstNow({ state: 'waiting', api }, until, count).map((from) => ({
        from,
        to: claimed(from, runner, now),
        input: this.inputs.get(from.id) ?? '',
      })),
    );
    const outcomes = await this.commit([...changes, ...claims], (change) => this.change(change));
    const saved = changes.flatMap(({ from }, index) => (outcomes[index] ? from.id : []));
    const won = claims.flatMap(({ to, input }, index) =>
      outcomes[changes.length + index] ? { record: to, input } : [],
    );
    // Another process was quicker, and there may be more.
    return {
      saved,
      claimed: claims.length && !won.length ? (await this.save([], claim)).claimed : won,
    };
  }

  async find(filter: JobFilter): Promise<JobRecord[]> {
    const { key, owner, state, apis, after = '', limit } = filter;
    const found: JobRecord[] = [];
    this.root.resetReadTxn();
    for (const ids of this.candidates(filter)) {
      for (const id of ids) {
        const job = id > after ? this.records.get(id) : undefined;
        const fits =
          job &&
          (key ?? job.key) === job.key &&
          (owner ?? job.owner) === job.owner &&
          (state ?? job.state) === job.state &&
          (apis?.includes(job.api) ?? true);
        if (fits && found.push(job) === limit) return found;
      }
      if (ids.length >= BATCH) await setImmediate();
    }
    return found;
  }

  withInputs(records: readonly JobRecord[]): Promise<StoredJob[]> {
    return this.read(() =>
      records.flatMap((record) => {
        const input = this.inputs.get(record.id);
        return input === undefined ? [] : { record, input };
      }),
    );
  }

  fronts(): Promise<Front[]> {
    return this.read(() => {
      const fronts: Front[] = [];
      for (let start: string[] | undefined; ;) {
        const [position] = this.queues.getKeys({ start, limit: 1 });
        if (!position) return fronts;
        const [state, api, at] = position;
        fronts.push({ state, api, at });
        start = [state, api, LAST];
      }
    });
  }

  first(queue: Queue, until: number, limit: number): Promise<JobRecord[]> {
    return this.read(() => this.firstNow(queue, until, limit));
  }

  count({ state, api }: Queue, until: number): Promise<number> {
    return this.read(() =>
      this.queues.getCount({ start: [state, api], end: [state, api, until, LAST] }),
    );
  }

  listeners(): Promise<Listener[]> {
    return this.read(() => [...this.listenersById.getRange()].map(({ value }) => value));
  }

  async setListener(id: string, listener?: Listener): Promise<void> {
    const { listenersById } = this;
    await this.commit([listener], (given) =>
      given ? listenersById.put(id, given) : listenersById.remove(id),
    );
  }

  beat(runner: string): Promise<Map<string, number>> {
    return this.beats.beat(runner);
  }

  keepBeating(...given: Parameters<JobStorage['keepBeating']>): () => void {
    return this.beats.keepBeating(...given);
  }

  close(): Promise<void> {
    return this.root.close();
  }

  /** Sees what other processes have just written. */
  private read<T>(work: () => T): Promise<T> {
    return new Promise((resolve) => {
      this.root.resetReadTxn();
      resolve(work());
    });
  }

  private async commit<Item>(
    items: readonly Item[],
    write: (item: Item) => Promise<boolean>,
  ): Promise<boolean[]> {
    if (!items.length) return [];
    let writes: Promise<boolean>[] = [];
    const batch = this.root.batch(() => (writes = items.map(write)));
    const heard = [batch, ...writes].map((each) =>
      each.catch(async (error: unknown) => Promise.reject(await lmdbWriteFailure(error, SUBJECT))),
    );
    const [, ...outcomes] = await Promise.all(heard);
    return outcomes;
  }

  private change({ from, to }: Change): Promise<boolean> {
    const { id, key, owner } = from;
    return this.records.ifVersion(id, from.revision, () => {
      void this.queues.remove(positionOf(from));
      if (to) return this.place(to);
      void this.records.remove(id);
      void this.inputs.remove(id);
      void this.owned.remove([owner, id]);
      if (key) void this.keys.remove(key);
    });
  }

  private place(job: JobRecord): void {
    void this.records.put(job.id, job, job.revision);
    void this.queues.put(positionOf(job), '');
  }

  private firstNow({ state, api }: Queue, until: number, limit: number): JobRecord[] {
    const range = { start: [state, api], end: [state, api, until, LAST], limit };
    return [...this.queues.getKeys(range)].flatMap(([, , , id]) => this.records.get(id) ?? []);
  }

  /** In batches and in order, the ids of the narrowest index that has all jobs of a filter. */
  private *candidates({
    ids,
    key,
    owner,
    state,
    apis,
    after = '',
    isNewestFirst,
  }: JobFilter): Generator<string[], void, void> {
    const inOrder = (all: readonly string[]): string[] =>
      isNewestFirst ? all.toSorted().reverse() : all.toSorted();
    if (ids ?? key) return yield inOrder(ids ?? [this.keys.get(key ?? '') ?? '']);
    const queued = (state ? (apis?.map((api) => [state, api]) ?? [[state]]) : []).flatMap(
      (start) => [...this.queues.getKeys({ start, end: [...start, LAST], limit: FEW })],
    );
    if (state && queued.length < FEW) return yield inOrder(queued.map(([, , , id]) => id));

    const [first, end] = isNewestFirst ? [LAST, after] : [after, LAST];
    const options = { reverse: isNewestFirst, exclusiveStart: true, limit: BATCH };
    for (let start: string | undefined = first; start !== undefined;) {
      const found: string[] =
        owner === undefined
          ? [...this.records.getKeys({ ...options, start: start || '0', end: end || '0' })]
          : [...this.owned.getKeys({ ...options, start: [owner, start], end: [owner, end] })].map(
              ([, id]) => id,
            );
      yield found;
      start = found[BATCH - 1];
    }
  }
}
