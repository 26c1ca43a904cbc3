import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { BootError } from '#common';
import { type Database, failure, otherServiceError, PluginApiError, type Tables } from '#core';
import type { Connection } from './connection.js';
import type { Connections } from './connections.js';
import {
  isDatabaseError,
  mayPass,
  Timeout,
  Unconfirmed,
  Unreachable,
  wasRefused,
} from './database-errors.js';
import { formatOf, migrate } from './migrate.js';
import { reasonOf } from './reason-of.js';
import { claimSchema, serviceOf } from './service-name.js';

const MAX_ATTEMPTS = 10;

interface Options {
  readonly schema: string;
  readonly service: string;
  /** Whether a schema with no name takes that of the service. */
  readonly claims: boolean;
  readonly keepTrying: () => boolean;
}

export class PostgresDatabase implements Database {
  readonly schema: string;
  private reaching?: Promise<void>;
  /** Tables that have been made stay. */
  private readonly parts = new Set<string>();
  private lastWarning?: string;

  constructor(
    private readonly connections: Connections,
    private readonly options: Options,
  ) {
    this.schema = `"${options.schema}"`;
  }

  /** Waits for the database's first answer, if this is a boot. Fails if the schema is another service's. */
  reach(): Promise<void> {
    return (this.reaching ??= this.checkService());
  }

  tables(part: string, migrations: readonly string[]): Tables {
    let opening: Promise<void> | undefined;
    const run = async <Row>(
      statement: string,
      values: unknown[],
      writes: boolean,
    ): Promise<Row[]> => {
      await (opening ??= this.open(part, migrations).catch((error: unknown) => {
        opening = undefined;
        throw error;
      }));
      try {
        return await this.use(
          (connection) => connection[writes ? 'write' : 'query']<Row>(statement, values),
          writes,
        );
      } catch (error) {
        throw explain(error, writes);
      }
    };
    return {
      read: (statement, values = []) => run(statement, values, false),
      write: (statement, values = []) => run(statement, values, true),
    };
  }

  async has(part: string): Promise<boolean> {
    if (this.parts.has(part)) return true;
    await this.reach();
    try {
      if (await this.use((connection) => formatOf(connection, this.schema, part)))
        this.parts.add(part);
    } catch (error) {
      if (!isDatabaseError(error, 'noSuchTable')) throw explain(error, false);
    }
    return this.parts.has(part);
  }

  repeat(...given: Parameters<Database['repeat']>): () => void {
    return this.connections.repeat(...given);
  }

  private async checkService(): Promise<void> {
    const { service, schema } = this.options;
    const owner = (await this.findOwner()) ?? service;
    if (owner !== service)
      throw otherServiceError(service, owner, {
        subject: `The schema ${this.schema} of the database`,
        risk: "run each other's jobs, and share a store",
        table: 'database',
        key: 'schema',
        value: schema,
      });
  }

  private async findOwner(): Promise<string | undefined> {
    const { service, claims } = this.options;
    try {
      return await this.use((connection) =>
        claims ? claimSchema(connection, this.schema, service) : serviceOf(connection, this.schema),
      );
    } catch (error) {
      throw new BootError(
        wasRefused(error)
          ? this.explainRefusal("The service's name cannot be kept", error)
          : describe(error),
      );
    }
  }

  private async open(part: string, migrations: readonly string[]): Promise<void> {
    await this.reach();
    try {
      await this.use((connection) => migrate(connection, this.schema, part, migrations));
    } catch (error) {
      if (!wasRefused(error) || mayPass(error)) throw explain(error, false);
      throw failure(
        'STORE_UNAVAILABLE',
        this.explainRefusal(`The tables of the ${part} cannot be set up`, error),
      );
    }
  }

  private explainRefusal(what: string, error: unknown): string {
    return `${what} in the schema ${this.schema}: ${reasonOf(error)}. Give the account a schema of its own, or the right to create one, and name it in database.schema.`;
  }

  /** Runs work, and runs it again where that is safe and may help. A boot waits in this way for a database that is away. */
  private async use<T>(work: (connection: Connection) => Promise<T>, writes = false): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.connections.use(work, writes ? 'write' : 'read');
      } catch (error) {
        if (error instanceof PluginApiError || (writes && !changedNothing(error))) throw error;
        const mayRepeatNow =
          isDatabaseError(error, 'conflict') ||
          isDatabaseError(error, 'late') ||
          // The address may lead to the new primary already.
          (isDatabaseError(error, 'readOnly') && attempt === 1) ||
          // A connection may have broken while it was idle, and the next one be good.
          !(changedNothing(error) || error instanceof Timeout || error instanceof Unconfirmed);
        if (mayRepeatNow && attempt < MAX_ATTEMPTS) continue;
        if (!mayPass(error) || !this.options.keepTrying()) throw error;
        const warning = `${describe(error)} Waiting for it.`;
        if (warning !== this.lastWarning) new Logger('Database').warn(warning);
        this.lastWarning = warning;
        await sleep(250);
      }
    }
  }
}

function changedNothing(error: unknown): boolean {
  return error instanceof Unreachable || wasRefused(error);
}

function describe(error: unknown): string {
  const isAway = mayPass(error) && !wasRefused(error);
  return `The database of database.url cannot be ${isAway ? 'reached' : 'used'}: ${reasonOf(error)}.`;
}

function explain(error: unknown, writes: boolean): PluginApiError {
  if (error instanceof PluginApiError) return error;
  const reason = reasonOf(error);
  if (isDatabaseError(error, 'diskFull'))
    return failure('STORE_WRITE_FAILED', `The database could not write: ${reason}`);
  if (wasRefused(error)) return failure('STORE_UNAVAILABLE', `The database refused: ${reason}`);
  if (writes && error instanceof Unconfirmed)
    return failure(
      'STORE_WRITE_UNKNOWN',
      'The write was applied, but no synchronous standby has confirmed it, so a failover may lose it',
    );
  return writes && !(error instanceof Unreachable)
    ? failure(
        'STORE_WRITE_UNKNOWN',
        `The write may or may not have been applied. The database was lost meanwhile: ${reason}`,
      )
    : failure('STORE_UNAVAILABLE', `The database cannot be reached: ${reason}`);
}
