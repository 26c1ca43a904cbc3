import { SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { fixture, launchApp, serving } from '../support/process.js';
import { NATS } from '../support/programs.js';

const token = await new SignJWT({ sub: 'ada' })
  .setProtectedHeader({ alg: 'HS256' })
  .sign(Buffer.from('a secret'));
const headers = { authorization: `Bearer ${token}`, 'x-tenant': 'acme' };

const CLUSTER = { SERVER__USE_CLUSTER: 'true' };
const ISOLATED = { SERVER__ISOLATE_CALLS: 'true' };
const PREPARED = { CARRIER: '1', CLUSTER__GROUPS__SALES: '["orders", "billing"]' };

async function start(env: Record<string, string>) {
  const service = await serving(launchApp(fixture('real-app.ts'), { cwd: folderWith(), env }));
  const lines = (context: string) =>
    service.seen.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((line) => line.context === context);
  const get = async (path: string, own = {}) => {
    const { status, body } = await service.send(path, { headers: { ...headers, ...own } });
    return status === 200 ? (body.data ?? body) : status;
  };
  return { lines, get };
}

describe.skipIf(!NATS)('an app on passport, nestjs-cls, CQRS, TypeORM and nestjs-pino', () => {
  test.each([
    ['in one process', {}],
    ['in a cluster, with a group and a carrier', { ...CLUSTER, ...PREPARED }],
    ['under isolate_calls, with those', { ...ISOLATED, ...PREPARED }],
  ])('gives these replies and log lines %s', async (_, env) => {
    const { get, lines } = await start(env);

    expect({
      place: await get('/api/v1/place'),
      tenant: await get('/api/v1/tenant'),
      host: await get('/me'),
      noToken: [
        await get('/api/v1/place', { authorization: '' }),
        await get('/me', { authorization: '' }),
      ],
      banned: [
        await get('/api/v1/entries', { 'x-tenant': 'evil' }),
        await get('/me', { 'x-tenant': 'evil' }),
      ],
      book: [await get('/api/v1/book?text=kept'), await get('/api/v1/book?text=undone')],
      entries: await get('/api/v1/entries'),
    }).toEqual({
      place: 'charged 5',
      tenant: 'acme',
      host: { id: 'ada', tenant: 'acme' },
      noToken: [401, 401],
      banned: [403, 403],
      book: ['booked', 'rolled back'],
      entries: ['kept'],
    });
    await expect
      .poll(() =>
        lines('Shop')
          .map(({ tenant, msg }) => `${tenant}: ${msg}`)
          .sort(),
      )
      .toEqual([
        'acme: A CQRS event was handled',
        'acme: A report was asked for',
        'acme: A report was asked for',
        'acme: An emitted event was handled',
        'acme: An order was reported',
      ]);
    expect(lines('FrameX').filter(({ level }) => level >= 40)).toEqual([]);
  });

  test.each([
    ['under isolate_calls', ISOLATED],
    ['in a cluster', CLUSTER],
  ])('with no carrier, does not boot %s', async (_, env) => {
    await expect(start(env)).rejects.toThrow('The provider ClsService keeps context');
  });

  test('with no group, a cluster splits the transaction and the buses, and names the group that mends those', async () => {
    const { get, lines } = await start({ ...CLUSTER, CARRIER: '1' });
    await get('/api/v1/book?text=undone');
    expect([await get('/api/v1/place'), await get('/api/v1/entries')]).toEqual([500, ['undone']]);

    expect(lines('FrameX').flatMap(({ level, msg }) => (level === 40 ? msg : []))).toEqual(
      ['CQRS handlers', '@OnEvent listeners'].map((kind) =>
        expect.stringMatching(
          `^The ${kind} of plugin "billing" .* plugin "orders".* cluster.groups.shared = \\["orders", "billing"\\]`,
        ),
      ),
    );
  });
});
