// The same work for each queue, in a process of its own. It prints its figures as JSON.
import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';

export const CONCURRENCY = 10;

export interface Queue {
  /** Resolves once the job is on disk. */
  add(n: number): Promise<unknown>;
  /** Starts to work the jobs, ten at a time. */
  work(handler: (n: number) => void): Promise<unknown>;
  /** Resolves once no job waits or runs. */
  settled(): Promise<unknown>;
}

/** Jobs per second, while 32 clients each wait for their last one. */
export async function fill(queue: Queue, count: number, clients = 32) {
  const began = performance.now();
  let next = 0;
  await Promise.all(
    Array.from({ length: clients }, async () => {
      while (next < count) await queue.add(next++);
    }),
  );
  return (count / (performance.now() - began)) * 1000;
}

export async function measure(queue: Queue, count: number) {
  const added = await fill(queue, count);
  const ran = new Set<number>();
  const began = performance.now();
  await queue.work((n) => ran.add(n));
  while (ran.size < count) await sleep(2);
  await queue.settled();
  assert.equal(ran.size, count);
  return { added, worked: (count / (performance.now() - began)) * 1000 };
}

const PEERS = {
  async BullMQ(name: string): Promise<Queue> {
    const { Queue, Worker } = await import('bullmq');
    const connection = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT) };
    const queue = new Queue(name, { connection });
    return {
      add: (n) => queue.add('job', { n }),
      work: async (handler) =>
        new Worker(name, async ({ data }) => (handler(data.n), data.n), {
          connection,
          concurrency: CONCURRENCY,
        }),
      async settled() {
        while (await queue.getJobCountByTypes('waiting', 'active')) await sleep(2);
      },
    };
  },
  // Its own workers poll twice a second at most. Fetching ten in a loop, and completing them together, is its best at this concurrency.
  async 'pg-boss'(name: string): Promise<Queue> {
    const { default: PgBoss } = await import('pg-boss');
    const boss = await new PgBoss({
      connectionString: process.env.DATABASE__URL,
      schema: name,
      max: 5,
    }).start();
    await boss.createQueue(name);
    return {
      add: (n) => boss.send(name, { n }),
      async work(handler) {
        for (let jobs; (jobs = await boss.fetch(name, { batchSize: CONCURRENCY })).length;) {
          for (const { data } of jobs) handler(data.n);
          await boss.complete(
            name,
            jobs.map(({ id }) => id),
          );
        }
      },
      settled: async () => undefined,
    };
  },
};

if (import.meta.filename === process.argv[1]) {
  const [peer, name, count] = process.argv.slice(2);
  console.log(JSON.stringify(await measure(await PEERS[peer](name), Number(count))));
  process.exit(0);
}
