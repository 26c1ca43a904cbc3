import pg, { type Client, type ClientConfig } from 'pg';
import { waitAtMost } from '#common';
import {
  isDatabaseError,
  ReadOnly,
  Timeout,
  Unconfirmed,
  Unreachable,
  wasRefused,
} from './database-errors.js';
import { queryBetween, requestCancel } from './internals/pg-wire.js';

export const CONNECT_MS = 5000;
const STATEMENT_MS = 10_000;
/** A request to cancel does nothing if it arrives before its statement has begun, so it is repeated. */
const CANCELS = 4;
const CANCEL_MS = 500;
const SERVER_TIME = "date_part('epoch', clock_timestamp()) * 1000";

function configOf(url: string): ClientConfig {
  return {
    connectionString: url,
    fallback_application_name: 'framex',
    connectionTimeoutMillis: CONNECT_MS,
    keepAlive: true,
  };
}

/**
 * Sets up one transaction. Its commit waits for the disk, and the warning that it has not waited for a standby reaches us.
 * The server ends it at the deadline, also if we are gone by then. If it begins later, its timeout is negative, which is an error.
 */
function settingsUntil(deadline: number): string {
  const given = "date_part('epoch', current_setting('statement_timeout')::interval) * 1000";
  // `| 1` keeps it from being 0, which means no timeout.
  return `SELECT WHERE
    set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true) ||
    set_config('client_min_messages', 'warning', true) ||
    set_config('statement_timeout', (least(${deadline} - ${SERVER_TIME}, nullif(${given}, 0))::bigint | 1)::text, true) IS NULL`;
}

/** Opens a connection and closes it. Fails as a new one would. */
export async function tryToConnect(url: string): Promise<void> {
  const client = new pg.Client(configOf(url)).on('error', () => undefined);
  await client.connect().finally(() => void client.end());
}

/** One connection. It keeps nothing in its session, since a pooler may give each transaction another. */
export class Connection {
  /** If not, its holder closes it. */
  isUsable = true;
  private readonly client: Client;
  /** The server's time when `performance.now()` was 0. */
  private serverOrigin = 0;
  private running?: Promise<unknown>;
  private isUnconfirmed = false;

  private constructor(
    private readonly config: ClientConfig,
    private readonly statementMs: number,
  ) {
    this.client = new pg.Client(config)
      .on('error', () => (this.isUsable = false))
      .on('notice', ({ routine }) => (this.isUnconfirmed ||= routine === 'SyncRepWaitForLSN'));
  }

  static async open(url: string, statementMs = STATEMENT_MS): Promise<Connection> {
    let connection: Connection | undefined;
    try {
      connection = new Connection(configOf(url), statementMs);
      await connection.connect();
      return connection;
    } catch (error) {
      connection?.close();
      throw new Unreachable(error);
    }
  }

  async query<Row>(statement: string, values?: unknown[]): Promise<Row[]> {
    return (await this.inTime(this.client.query(statement, values))).rows as Row[];
  }

  /** One statement as a transaction, in one round trip. */
  write<Row>(statement: string, values: unknown[]): Promise<Row[]> {
    const before = ['BEGIN', this.settings()];
    return this.orRollBack(
      this.inTime(queryBetween<Row>(this.client, before, statement, values, 'COMMIT')),
    );
  }

  /** Each of its statements sees what others have committed by then. */
  transaction<T>(work: () => Promise<T>): Promise<T> {
    const run = async (): Promise<T> => {
      await this.query(`BEGIN ISOLATION LEVEL READ COMMITTED; ${this.settings()}`);
      const outcome = await work();
      await this.query('COMMIT');
      return outcome;
    };
    return this.orRollBack(run());
  }

  /** Fails as a write would on a read-only server, and changes nothing. */
  async checkWritable(): Promise<void> {
    await this.query('BEGIN');
    const found = await this.query("SELECT WHERE current_setting('transaction_read_only') = 'off'");
    if (found.length) return void (await this.query('ROLLBACK'));
    this.isUsable = false;
    throw new ReadOnly();
  }

  /** Resolves once the statement that is running has ended, or the server has not answered for two seconds. */
  async cancel(): Promise<void> {
    for (let count = 0; count < CANCELS && this.running; count++) {
      this.isUsable = false; // A request that arrives late must not meet the next statement.
      requestCancel(this.config, this.client).catch(() => undefined);
      await waitAtMost(CANCEL_MS, this.running);
    }
  }

  /** An idle one keeps no process alive. */
  setIdle(isIdle: boolean): void {
    (this.client as Client & Record<'ref' | 'unref', () => void>)[isIdle ? 'unref' : 'ref']();
  }

  /** If a transaction is open, a pooler closes its own connection to the server too. That is how it leaves a former primary. */
  close(): void {
    this.isUsable = false;
    this.setIdle(true);
    void this.client.end();
  }

  private async connect(): Promise<void> {
    await this.client.connect();
    // A pooler may let us in while it has no server.
    const query = { text: `SELECT ${SERVER_TIME} AS time`, query_timeout: CONNECT_MS };
    const { rows } = await this.client.query<{ time: number }>(query);
    this.serverOrigin = Number(rows[0]?.time) - performance.now();
  }

  /** The deadline is a little after our own, and before we give up on cancelling. */
  private settings(): string {
    return settingsUntil(this.serverOrigin + performance.now() + this.statementMs + CANCEL_MS);
  }

  private async orRollBack<T>(transaction: Promise<T>): Promise<T> {
    try {
      return await transaction;
    } catch (error) {
      if (this.isUsable) await this.query('ROLLBACK').catch(() => (this.isUsable = false));
      throw error;
    }
  }

  /** Waits for a statement's reply. One that is late is cancelled, so that it does not take effect after we have told of its failure. */
  private async inTime<T>(reply: Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    let isLate = false;
    this.running = reply;
    try {
      const result = await new Promise<T>((resolve, reject) => {
        reply.then(resolve, reject).finally(() => (this.running = undefined));
        timer = setTimeout(() => {
          isLate = true;
          void this.cancel().then(() => reject(new Timeout()));
        }, this.statementMs);
      });
      if (this.isUnconfirmed) throw new Unconfirmed();
      return result;
    } catch (error) {
      clearTimeout(timer);
      const isStale = (['readOnly', 'cancelled', 'late'] as const).some((kind) =>
        isDatabaseError(error, kind),
      );
      if (isStale || !wasRefused(error)) this.isUsable = false;
      if (isLate && isStale) throw new Unreachable(new Timeout());
      if (isDatabaseError(error, 'turnedAway')) throw new Unreachable(error);
      // The server does not notice a broken connection while the statement waits for a lock or a standby.
      if (!isLate && !wasRefused(error))
        await waitAtMost(CANCELS * CANCEL_MS, requestCancel(this.config, this.client));
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
