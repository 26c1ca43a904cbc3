import { describe, expect, test } from 'vitest';
import { startBrokers } from '../support/brokers.js';
import { fleetOn, steadyLoad } from '../support/cluster.js';
import { pluginSource } from '../support/folder.js';
import { freeze } from '../support/process.js';
import { NATS } from '../support/programs.js';

const LONG = { timeout: 30_000 };
const CALLER = {
  'caller.ts': pluginSource('caller', {
    options: `requiredRemoteApis: ['/api/v1/work', '/api/v1/safe']`,
    members: `constructor(private readonly api: framex.PluginApiService) {}
      @framex.OnRequest('/by-name') byName(@framex.Arg('id') id: string) { return this.api.callPluginApi('/api/v1/work', { id }); }
      @framex.OnRequest('/safe-by-name') safe(@framex.Arg('id') id: string) { return this.api.callPluginApi('/api/v1/safe', { model: { id, text: '' } }); }`,
  }),
};

async function twoWorkers(slow = {}) {
  const fleet = fleetOn({ ...(await startBrokers()).env, CLUSTER__COPIES: '3' });
  const [a, b] = await Promise.all([fleet.worker('a', slow), fleet.worker('b')]);
  const ran = () => fleet.journal().filter((line) => !line.startsWith('tick'));
  return { fleet, workers: { a, b }, ran, ingress: await fleet.ingress({}, CALLER) };
}

describe.skipIf(!NATS)('routing on three brokers', { timeout: 120_000 }, () => {
  test('a slow replica gets few calls, and a full one none, whichever ingress filled it', async () => {
    const { fleet, ingress, ran } = await twoWorkers({ DELAY: '1000' });
    const load = steadyLoad(ingress, (id) => `/api/v1/work?id=${id}`, 4);
    await expect.poll(() => load.outcomes.length, LONG).toBeGreaterThan(200);
    expect((await load.stop()).filter(({ data }) => data === 'a').length).toBeLessThan(40);

    const other = await fleet.ingress();
    other.send('/api/v1/narrow?id=long&ms=100000').catch(() => undefined);
    await expect.poll(() => ran().at(-1)).toMatch(/long$/);
    const free = ran().at(-1) === 'a long' ? 'b' : 'a';
    for (let id = 0; id < 20; id++)
      expect(await ingress.data(`/api/v1/narrow?id=${id}&ms=0`)).toBe(free);
  });

  test('a frozen worker costs a 504, is then avoided, and starts nothing that was given up', async () => {
    const { ingress, workers, ran } = await twoWorkers();
    const burst = (name: string) =>
      Promise.all(
        Array.from({ length: 20 }, (_, id) =>
          ingress.send(`/api/v1/${id % 2 ? 'work' : 'by-name'}?id=${name}${id}`),
        ),
      );
    await freeze(workers.a.child.pid);
    const outcomes = (await burst('frozen')).map(
      ({ status, data }, id) => `${id % 2} ${data ?? status}`,
    );
    expect(new Set(outcomes)).toEqual(new Set(['0 b', '1 b', '0 504', '1 504']));
    expect((await burst('avoided')).map(({ data }) => data)).toEqual(Array(20).fill('b'));

    workers.a.child.kill('SIGCONT');
    await expect.poll(() => ingress.data('/api/v1/work?id=thawed'), LONG).toBe('a');
    expect(ran().filter((line) => line.startsWith('a '))).toEqual(['a thawed']);
  });

  test('with retries, the death of a replica fails no call; without, none runs twice', async () => {
    const { ingress, workers, ran } = await twoWorkers({ DELAY: '100000' });
    const text = 'x'.repeat(700_000);
    const each = (send: (id: number) => Promise<any>) =>
      Promise.all(Array.from({ length: 6 }, (_, id) => send(id)));
    const once = each((id) => ingress.send(`/api/v1/work?id=once${id}`));
    const posted = each((id) =>
      ingress.data('/api/v1/safe', { json: { id: `posted${id}`, text } }),
    );
    const named = each((id) => ingress.data(`/api/v1/safe-by-name?id=named${id}`));
    await expect
      .poll(
        () =>
          ['once', 'posted', 'named'].every((kind) =>
            ran().some((line) => line.startsWith(`a ${kind}`)),
          ),
        { ...LONG, interval: 5 },
      )
      .toBe(true);
    await workers.a.stop();

    expect([await posted, await named]).toEqual([
      Array(6).fill(['b', 700_000]),
      Array(6).fill(['b', 0]),
    ]);
    expect((await once).map(({ body }) => body.code)).toContain('REPLICA_LOST');
    expect(ran().filter((line) => line.includes('once')).length).toBeLessThanOrEqual(6);
  });
});
