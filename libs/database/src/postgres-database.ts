import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { BootError } from '#common';
import { type Database, failure, otherServiceError, PluginApiError, type Tables } from '#core';
import { type Connections, Unreachable } from './connections.js';
import { isDatabaseError, isTimeout, mayPass, reasonOf, wasRefused } from './database-errors.js';
import { formatOf, migrate } from './migrate.js';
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
      return this.run(statement, values, writes) as Promise<Row[]>;
    };
    return {
      read: (statement, values = []) => run(statement, values, false),
      write: (statement, values = []) => run(statement, values, true),
    };
  }

  async has(part: string): Promise<boolean> {
    await this.reach();
    const format = await this.connections
      .use((client) => formatOf(client, this.schema, part))
      .catch((error: unknown) => {
        throw explain(error, false);
      });
    return format > 0;
  }

  repeat(...given: Parameters<Database['repeat']>): () => void {
    return this.connections.repeat(...given);
  }

  private async checkService(): Promise<void> {
    const { service, schema } = this.options;
    const owner = (await this.waitForOwner()) ?? service;
    if (owner !== service)
      throw otherServiceError(service, owner, {
        subject: `The schema ${this.schema} of the database`,
        risk: "run each other's jobs, and share a store",
        table: 'database',
        key: 'schema',
        value: schema,
      });
  }

  private async waitForOwner(): Promise<string | undefined> {
    const { service, claims, keepTrying } = this.options;
    for (let said: string | undefined; ; await sleep(250)) {
      try {
        return await this.connections.use((client) =>
          claims ? claimSchema(client, this.schema, service) : serviceOf(client, this.schema),
        );
      } catch (error) {
        if (wasRefused(error))
          throw new BootError(this.explainRefusal("The service's name cannot be kept", error));
        const isPassing = mayPass(error instanceof Unreachable ? error.cause : error);
        const problem = `The database of database.url cannot be ${isPassing ? 'reached' : 'used'}: ${reasonOf(error)}.`;
        if (!isPassing || !keepTrying()) throw new BootError(problem);
        if (problem !== said) new Logger('Database').warn(`${problem} Waiting for it.`);
        said = problem;
      }
    }
  }

  private async open(part: string, migrations: readonly string[]): Promise<void> {
    await this.reach();
    try {
      await this.connections.use((client) => migrate(client, this.schema, part, migrations));
    } catch (error) {
      if (error instanceof PluginApiError || !wasRefused(error)) throw explain(error, false);
      throw failure(
        'STORE_UNAVAILABLE',
        this.explainRefusal(`The tables of the ${part} cannot be set up`, error),
      );
    }
  }

  private explainRefusal(what: string, error: unknown): string {
    return `${what} in the schema ${this.schema}: ${reasonOf(error)}. Give the account a schema of its own, or the right to create one, and name it in database.schema.`;
  }

  private async run(statement: string, values: unknown[], writes: boolean): Promise<unknown[]> {
    for (let attempt = 1; ; attempt++) {
      try {
        return (await this.connections.use((client) => client.query<object>(statement, values)))
          .rows;
      } catch (error) {
        // A connection may have broken while it was idle, and the next one be good.
        const wasCutOff = !(error instanceof Unreachable || wasRefused(error) || isTimeout(error));
        const mayRepeat = isDatabaseError(error, 'conflict') || (wasCutOff && !writes);
        if (!mayRepeat || attempt === MAX_ATTEMPTS) throw explain(error, writes);
      }
    }
  }
}

function explain(error: unknown, writes: boolean): PluginApiError {
  if (error instanceof PluginApiError) return error;
  const reason = reasonOf(error);
  if (isDatabaseError(error, 'diskFull'))
    return failure('STORE_WRITE_FAILED', `The database could not write: ${reason}`);
  if (wasRefused(error)) return failure('STORE_UNAVAILABLE', `The database refused: ${reason}`);
  return writes && !(error instanceof Unreachable)
    ? failure(
        'STORE_WRITE_UNKNOWN',
        `The write may or may not have been applied. The database was lost meanwhile: ${reason}`,
      )
    : failure('STORE_UNAVAILABLE', `The database cannot be reached: ${reason}`);
}
