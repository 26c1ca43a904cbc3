import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { PGBOUNCER, POSTGRES, type sharedPostgres } from './postgres.js';
import { fixture, type Service } from './process.js';

export const loading = (...names: string[]) =>
  names.flatMap((name) => ['--load-plugins', fixture(`jobs/${name}.ts`)]);

export const BACK_ENDS = ['LMDB', 'PostgreSQL', 'PgBouncer'];

export const hasBackEnd = (name: string) =>
  name === 'LMDB' || Boolean(POSTGRES && (name === 'PostgreSQL' || PGBOUNCER));

/** The variables for new, empty storage. */
export async function storageIn(backEnd: string, postgres: ReturnType<typeof sharedPostgres>) {
  if (backEnd === 'LMDB') return {};
  const url = await postgres.createDatabase();
  return { DATABASE__URL: backEnd === 'PgBouncer' ? await postgres.pooled(url) : url };
}

/** The services of `fixtures/jobs/maker.ts` over HTTP, and what the handlers have noted in `cwd`. */
export function jobsOf({ data }: Service, cwd: string) {
  const remote = (service: string): any =>
    new Proxy(
      {},
      {
        get:
          (_, method) =>
          async (...args: unknown[]) => {
            const { value, error } = await data('/api/v1/do', { json: { service, method, args } });
            if (error) throw Object.assign(new Error(), error);
            return value;
          },
      },
    );
  const jobs = remote('jobs');
  const journal = () =>
    existsSync(join(cwd, 'journal')) ? readFileSync(join(cwd, 'journal'), 'utf8').split('\n') : [];
  return {
    jobs,
    bus: remote('bus'),
    directory: remote('directory'),
    timesNoted: (line: string) => journal().filter((each) => each === line).length,
    openGate: (name: string) => writeFileSync(join(cwd, name), ''),
    /** Gives the job once it is as described. */
    async until(id: string, described: object, timeout?: number) {
      let job;
      await expect
        .poll(async () => (job = await jobs.get(id)), timeout ? { timeout, interval: 200 } : {})
        .toMatchObject(described);
      return job;
    },
  };
}
