import { Module } from '@nestjs/common';
import { BootError } from '#common';
import { Settings } from '#config';
import { type Database, DATABASE, Lifecycle, type Role, ROLE } from '#core';

async function createDatabase(
  { values: { database: settings, service } }: Settings,
  lifecycle: Lifecycle,
  role: Role,
): Promise<Database | null> {
  if (!settings?.url || (role.inspecting && !role.checks)) return null;
  await import('pg').catch(() => {
    throw new BootError(
      'database.url is set, but the PostgreSQL client is not installed. Install it: npm install pg',
    );
  });
  if (role.checks) return null;

  const { Connections } = await import('./connections.js');
  const { PostgresDatabase } = await import('./postgres-database.js');
  const connections = new Connections(settings.url, settings.poolSize, !role.transient);
  const keepTrying = (): boolean => !role.transient && lifecycle.phase === 'starting';
  const database = new PostgresDatabase(connections, {
    schema: settings.schema,
    service,
    claims: !role.transient,
    keepTrying,
  });
  lifecycle.attach('database', {
    prepare: () => database.reach(),
    problems: () => connections.problems(),
    stop: () => connections.close(),
  });
  return database;
}

/** The pool of `database.url`. Without that setting, `pg` is not loaded. */
@Module({
  providers: [
    { provide: DATABASE, inject: [Settings, Lifecycle, ROLE], useFactory: createDatabase },
  ],
  exports: [DATABASE],
})
export class FramexDatabaseModule {}
