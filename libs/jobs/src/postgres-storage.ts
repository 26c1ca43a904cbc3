import type { Database, Tables } from '#core';
import { GroupCommit } from './group-commit.js';
import type { JobRecord, StoredJob } from './job-record.js';
import type {
  Change,
  Claim,
  Front,
  JobFilter,
  JobStorage,
  Listener,
  Queue,
} from './job-storage.js';

/** A claim changes only the columns, so they have the last word over the JSON in `record`. */
const COLUMNS = 'state, revision, at, runner, attempts, record';

type Row = Pick<JobRecord, 'state' | 'revision' | 'at' | 'attempts'> & {
  runner: string | null;
  record: Buffer;
};

/** Never change one that is released: add another. JSON is kept as bytes, which no encoding of the database can refuse. */
function migrationsOf(schema: string): string[] {
  return [
    `CREATE TABLE ${schema}.jobs (
       id text COLLATE "C" PRIMARY KEY,
       owner text COLLATE "C" NOT NULL,
       api text COLLATE "C" NOT NULL,
       key text COLLATE "C",
       state text COLLATE "C" NOT NULL,
       revision integer NOT NULL,
       at float8 NOT NULL,
       runner text,
       attempts integer NOT NULL,
       record bytea NOT NULL,
       input bytea NOT NULL
     ) WITH (autovacuum_vacuum_scale_factor = 0.05);
     CREATE UNIQUE INDEX ON ${schema}.jobs (key) WHERE key IS NOT NULL;
     CREATE INDEX ON ${schema}.jobs (state, api, at, id);
     CREATE INDEX ON ${schema}.jobs (owner, id);
     CREATE TABLE ${schema}.job_listeners (id text PRIMARY KEY, listener bytea NOT NULL);
     CREATE TABLE ${schema}.job_runners (id text PRIMARY KEY, beat timestamptz NOT NULL)`,
  ];
}

function recordOf({ record, state, revision, at, runner, attempts }: Row): JobRecord {
  const rest = JSON.parse(record.toString()) as JobRecord;
  return { ...rest, state, revision, at, runner: runner ?? undefined, attempts };
}

function bytesOf(value: object): Buffer {
  return Buffer.from(JSON.stringify(value));
}

/** Rows as one array for each column, which `unnest` makes rows of again. */
function columnsOf(rows: unknown[][], width: number): unknown[][] {
  return Array.from({ length: width }, (_, column) => rows.map((row) => row[column]));
}

function valuesOf(job: JobRecord): unknown[] {
  return [job.state, job.revision, job.at, job.runner, job.attempts, bytesOf(job)];
}

/** Jobs in the database of `database.url`. */
export class PostgresStorage implements JobStorage {
  private readonly sql: Tables;
  private readonly schema: string;
  private readonly jobs: string;
  private readonly runners: string;
  private readonly oneBeat: string;
  private readonly inserts = new GroupCommit(
    (jobs: StoredJob[]) => this.insert(jobs),
    ({ input }) => Math.max(1 / 500, input.length / 4e6),
  );

  constructor(private readonly database: Database) {
    this.schema = database.schema;
    this.jobs = `${database.schema}.jobs`;
    this.runners = `${database.schema}.job_runners`;
    this.oneBeat = `INSERT INTO ${this.runners} VALUES ($1, now()) ON CONFLICT (id) DO UPDATE SET beat = now()`;
    this.sql = database.tables('jobs', migrationsOf(database.schema));
  }

  async add(jobs: readonly StoredJob[]): Promise<number> {
    const added = await this.inserts.add(jobs);
    return jobs.filter(({ record }) => added.has(record.id)).length;
  }

  async save(changes: readonly Change[], claim?: Claim): ReturnType<JobStorage['save']> {
    const { jobs } = this;
    const { runner, now, wanted = [] } = claim ?? {};
    const rows = changes.map(({ from, to }) => [
      from.id,
      from.revision,
      ...(to ? valuesOf(to) : []),
    ]);
    // `= ANY` beside each join keeps a planner with old statistics from reading the whole table.
    const found = await this.sql.write<Row & { id: string; input: Buffer | null }>(
      `WITH change AS (
         SELECT * FROM unnest($1::text[], $2::int[], $3::text[], $4::int[], $5::float8[], $6::text[], $7::int[], $8::bytea[])
           AS given (id, expected, ${COLUMNS})
       ), changed AS (
         UPDATE ${jobs} job SET (${COLUMNS}) = (c.state, c.revision, c.at, c.runner, c.attempts, c.record) FROM change c
         WHERE job.id = ANY ($1) AND job.id = c.id AND job.revision = c.expected AND c.state IS NOT NULL RETURNING job.id
       ), removed AS (
         DELETE FROM ${jobs} job USING change c
         WHERE job.id = ANY ($1) AND job.id = c.id AND job.revision = c.expected AND c.state IS NULL RETURNING job.id
       ), claimed AS (
         UPDATE ${jobs} SET state = 'running', revision = revision + 1, at = $10, runner = $9, attempts = attempts + 1
         WHERE id = ANY (ARRAY (
           SELECT due.id FROM unnest($11::text[], $12::float8[], $13::float8[], $14::int[]) AS wanted (api, earliest, latest, count), LATERAL (
             SELECT id FROM ${jobs} WHERE state = 'waiting' AND api = wanted.api AND at BETWEEN wanted.earliest AND wanted.latest
             ORDER BY at, id LIMIT wanted.count FOR UPDATE SKIP LOCKED) due))
         RETURNING id, ${COLUMNS}, input
       )
       SELECT * FROM claimed
       UNION ALL SELECT id, NULL, NULL, NULL, NULL, NULL, NULL, NULL FROM (TABLE changed UNION ALL TABLE removed) saved
       ORDER BY id`,
      [
        ...columnsOf(rows, 8),
        runner,
        now,
        ...columnsOf(
          wanted.map(({ api, from, until, count }) => [api, from, until, count]),
          4,
        ),
      ],
    );
    const claimed = found.flatMap((row) =>
      row.input ? { record: recordOf(row), input: row.input.toString() } : [],
    );
    return { saved: found.flatMap(({ id, input }) => (input ? [] : id)), claimed };
  }

  async find({
    ids,
    key,
    owner,
    state,
    apis,
    after,
    limit,
    isNewestFirst,
  }: JobFilter): Promise<JobRecord[]> {
    const conditions = Object.entries({
      'id = ANY (?)': ids,
      'key = ?': key,
      'owner = ?': owner,
      'state = ?': state,
      'api = ANY (?)': apis,
      'id > ?': after,
    }).filter(([, value]) => value !== undefined);
    const where = conditions.map(([text], index) => text.replace('?', `$${index + 2}`));
    const rows = await this.sql.read<Row>(
      `SELECT ${COLUMNS} FROM ${this.jobs} WHERE ${where.join(' AND ') || 'true'}
       ORDER BY id ${isNewestFirst ? 'DESC' : ''} LIMIT $1`,
      [limit, ...conditions.map(([, value]) => value)],
    );
    return rows.map(recordOf);
  }

  async withInputs(records: readonly JobRecord[]): Promise<StoredJob[]> {
    const rows = await this.sql.read<Row & { input: Buffer }>(
      `SELECT ${COLUMNS}, input FROM ${this.jobs} WHERE id = ANY ($1) ORDER BY id`,
      [records.map(({ id }) => id)],
    );
    return rows.map((row) => ({ record: recordOf(row), input: row.input.toString() }));
  }

  /** It steps through the index from one queue to the next. */
  fronts(): Promise<Front[]> {
    const [select, first] = [
      `SELECT state, api, at FROM ${this.jobs}`,
      'ORDER BY state, api, at LIMIT 1',
    ];
    return this.sql.read(
      `WITH RECURSIVE front AS (
         (${select} ${first})
         UNION ALL
         SELECT next.* FROM front, LATERAL (${select} WHERE (state, api) > (front.state, front.api) ${first}) next
       ) TABLE front`,
    );
  }

  async first({ state, api }: Queue, until: number, limit: number): Promise<JobRecord[]> {
    const rows = await this.sql.read<Row>(
      `SELECT ${COLUMNS} FROM ${this.jobs} WHERE state = $1 AND api = $2 AND at <= $3 ORDER BY at, id LIMIT $4`,
      [state, api, until, limit],
    );
    return rows.map(recordOf);
  }

  async count({ state, api }: Queue, until: number): Promise<number> {
    const [row] = await this.sql.read<{ count: number }>(
      `SELECT count(*)::float8 FROM ${this.jobs} WHERE state = $1 AND api = $2 AND at <= $3`,
      [state, api, until],
    );
    return row?.count ?? 0;
  }

  async listeners(): Promise<Listener[]> {
    const rows = await this.sql.read<{ listener: Buffer }>(
      `SELECT listener FROM ${this.schema}.job_listeners`,
    );
    return rows.map(({ listener }) => JSON.parse(listener.toString()) as Listener);
  }

  async setListener(id: string, listener?: Listener): Promise<void> {
    const table = `${this.schema}.job_listeners`;
    await (listener
      ? this.sql.write(
          `INSERT INTO ${table} VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET listener = $2`,
          [id, bytesOf(listener)],
        )
      : this.sql.write(`DELETE FROM ${table} WHERE id = $1`, [id]));
  }

  async beat(runner: string): Promise<Map<string, number>> {
    const { runners } = this;
    const rows = await this.sql.write<{ id: string; beat: number }>(
      `WITH own AS (${this.oneBeat}), old AS (
         DELETE FROM ${runners} WHERE id IN (
           SELECT id FROM ${runners} WHERE id <> $1 AND beat < now() - interval '1 hour' FOR UPDATE SKIP LOCKED))
       SELECT id, date_part('epoch', beat) AS beat FROM ${runners}`,
      [runner],
    );
    return new Map(rows.map(({ id, beat }) => [id, beat]));
  }

  keepBeating(...[runner, everyMs, report]: Parameters<JobStorage['keepBeating']>): () => void {
    return this.database.repeat(this.oneBeat, [runner], everyMs, report);
  }

  /** The pool is the database's to close. */
  close(): Promise<void> {
    return Promise.resolve();
  }

  /** In the order of their keys, so that two processes with the same keys cannot wait for each other. */
  private async insert(jobs: StoredJob[]): Promise<Set<string>> {
    const rows = jobs.map(({ record, input }) => [
      record.id,
      record.owner,
      record.api,
      record.key,
      ...valuesOf(record),
      Buffer.from(input),
    ]);
    const added = await this.sql.write<{ id: string }>(
      `INSERT INTO ${this.jobs} (id, owner, api, key, ${COLUMNS}, input)
       SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::text[],
         $5::text[], $6::int[], $7::float8[], $8::text[], $9::int[], $10::bytea[], $11::bytea[]) ORDER BY 4, 1
       ON CONFLICT DO NOTHING RETURNING id`,
      columnsOf(rows, 11),
    );
    const ids = new Set(added.map(({ id }) => id));
    // A commit that changes nothing waits for no standby, which may lack the job that has the key. Locking its row is a change.
    if (!ids.size)
      await this.sql.write(`SELECT FROM ${this.jobs} WHERE key = ANY ($1) FOR KEY SHARE`, [
        jobs.map(({ record }) => record.key),
      ]);
    return ids;
  }
}
