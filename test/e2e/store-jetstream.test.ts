// What brokers do to the store, beyond what `store.test.ts` asks of every back end.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { JetStreamApiError } from '@nats-io/jetstream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Records } from '#store';
import { StoringPlugin } from '../fixtures/storing.js';
import { captureLogs, startApp } from '../support/app.js';
import { inspect } from '../support/brokers.js';
import { NATS, startNats } from '../support/programs.js';

const range = (length: number) => Array.from({ length }, (_, index) => index);

async function open(url: string) {
  const settings = {
    server: { useCluster: true, enableDashboard: false },
    cluster: { servers: [url], storeInBroker: true, groups: { ingress: ['storing'] } },
  };
  const { app } = await startApp({ plugins: [StoringPlugin], settings });
  const { store } = app.get(StoringPlugin);
  return {
    store,
    bucket: await (app.get(Records) as any).backend.bucket.bucket(),
    add: () => store.update<number>('n', (n = 0) => n + 1),
    fill: (prefix: string, count: number) =>
      Promise.all(range(count).map((index) => store.set(`${prefix}${index}`, 0))),
  };
}

describe.skipIf(!NATS)('the store in JetStream', () => {
  test('after each purge by an operator, keys can be written again, by one writer at a time', async () => {
    const { url } = await startNats();
    const [apps, operator] = [[await open(url), await open(url)], await inspect([url])];
    for (let purges = 0; purges < 3; purges++) {
      const counts = await Promise.all(range(6).map((index) => apps[index % 2].add()));
      expect(counts.sort()).toEqual([1, 2, 3, 4, 5, 6]);
      await apps[0].fill('k', 100);
      expect(await apps[1].store.list()).toHaveLength(101);
      await operator.streams.purge('KV_framex_store');
      expect(await apps[1].store.list()).toEqual([]);
    }
  });

  test('the answer of NATS 2.11 to an id that is still in its Raft round is a conflict', async () => {
    const { url } = await startNats();
    const apps = [await open(url), await open(url), await open(url)];
    let answered = 0;
    for (const { bucket } of apps) {
      const put = bucket.put.bind(bucket);
      bucket.put = async (...args) => {
        const ack = await put(...args);
        if (!ack.duplicate) return ack;
        answered++;
        throw new JetStreamApiError({
          code: 409,
          err_code: 10158,
          description: 'duplicate message id is in process',
        });
      };
    }
    const counts = await Promise.all(range(240).map((index) => apps[index % 3].add()));
    expect([new Set(counts).size, answered > 0]).toEqual([240, true]);
  });

  test("a node's stale answer is no loss of data, unless it lasts", async () => {
    const logs = captureLogs();
    const { bucket, fill } = await open((await startNats()).url);
    await fill('k', 5);
    const { streams } = await bucket.manager;
    const current = await bucket.info();
    const answerStale = (leader?: string) =>
      vi.spyOn(streams, 'info').mockResolvedValue({
        ...current,
        config: { ...current.config, num_replicas: 3 },
        state: { ...current.state, last_seq: 2 },
        cluster: { leader },
      });
    vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const isAlarmedAfter = async (seconds: number, leader?: string) => {
      answerStale(leader);
      await bucket.info();
      vi.setSystemTime(Date.now() + seconds * 1000);
      await bucket.info();
      return logs.text().includes('has lost data');
    };
    expect([
      await isAlarmedAfter(60),
      await isAlarmedAfter(20, 'n0'),
      await isAlarmedAfter(20, 'n0'),
    ]).toEqual([false, false, true]);
  });

  test('pages are right after the broker has come back empty, and been filled by another', async () => {
    captureLogs();
    const nats = await startNats();
    const { store, fill } = await open(nats.url);
    await fill('old', 100);
    expect(await store.list()).toHaveLength(100);
    await nats.kill();
    rmSync(join(nats.folder, 'jetstream'), { recursive: true });
    await nats.start();
    await (await open(nats.url)).fill('new', 150);
    await expect.poll(() => store.list('new')).toHaveLength(150);
    expect(await store.list('old')).toEqual([]);
  });

  test('updates that wait behind one that a frozen broker holds fail with it, and are never applied', async () => {
    captureLogs();
    const nats = await startNats();
    const { add, store } = await open(nats.url);
    await add();
    await nats.freeze();
    const outcomes = await Promise.allSettled(range(176).map(add));
    nats.thaw();
    expect(new Set(outcomes.map(({ reason }: any) => reason?.code))).toEqual(
      new Set(['CLUSTER_UNAVAILABLE']),
    );
    await expect.poll(() => store.get('n')).toBe(1);
  });
});
