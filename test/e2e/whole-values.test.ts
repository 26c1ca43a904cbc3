// What a caller gives arrives whole, or is refused by name.
import { describe, expect, test } from 'vitest';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';

inBothModes([fixture('whole')], {}, (service) => {
  const call = (name: string, args: object, later = false) =>
    service.send('/api/v1/call', { json: { name, args, later } });
  const patch = (path: string, json: object, method = 'PATCH') =>
    service.data(`/api/v1/${path}`, { method, json });

  describe('what is kept', () => {
    const keep = (sample: string, way: string) =>
      service.data(`/api/v1/keep?sample=${sample}&way=${way}`);

    test.each(['set', 'update'])(
      'store.%s keeps the fields of an instance as they are',
      async (way) => {
        expect(await keep('account', way)).toEqual({
          secret: 'hunter2',
          iban: 'DE89370400440532013000',
          openedAt: '1970-01-01T00:00:00.000Z',
        });
      },
    );

    test.each(['set', 'update', 'call', 'job', 'event'])(
      'what JSON would turn into null is refused by name: %s',
      async (way) => {
        expect(await keep('nan', way)).toMatch(/^refused: .*NaN in "rate"/);
        expect(await keep('gap', way)).toMatch(/^refused: .*undefined in "ids"/);
        expect(await keep('date', way)).toMatch(/^refused: .*invalid Date in "due"/);
      },
    );
  });

  describe('an instance that is passed to a call', () => {
    const forward = (to: string) =>
      service.send(`/api/v1/forward?to=${to}`, { json: { amount: 5 } });

    test.each(['pay', 'job', 'query'])(
      'is refused where a transform would change it a second time: %s',
      async (to) => {
        const { status, body } = await forward(to);
        expect([status, body.message]).toEqual([
          422,
          expect.stringContaining('Payment.amount has run already'),
        ]);
      },
    );

    test('passes where the receiver has no transform, or a second run changes nothing', async () => {
      expect((await forward('cents')).data).toBe(500);
      expect(await service.data('/api/v1/forward-name', { json: { name: ' ada ' } })).toBe('ada');
    });

    test('keeps what its toJSON hides, only where the API takes a class', async () => {
      expect(await service.data('/api/v1/user')).toEqual([
        { name: 'ada', hash: 'secret', friend: { name: 'ADA' } },
        { name: 'ADA' },
      ]);
    });
  });

  describe('a misspelt argument', () => {
    test('is refused in the payload of a declared event', async () => {
      expect(await service.data('/api/v1/emit')).toContain('Did you mean "dryRun"?');
    });

    test.each([false, true])('is refused, and nothing runs (as a job: %s)', async (later) => {
      const { status, body } = await call('/api/v1/purge', { dry_run: true }, later);
      expect([status, body.data.detail[0].loc]).toEqual([422, ['args', 'dry_run']]);
      expect(body.message).toContain('Did you mean "dryRun"?');
    });

    test('is dropped over HTTP', async () => {
      expect(await service.data('/api/v1/purge?dry_run=true', { method: 'POST' })).toBe('purge 1');
    });

    test('is named when the right one is required, or none is near', async () => {
      expect((await call('shelf.Shelf.needs', { dryrun: true })).text).toContain('Did you mean');
      expect((await call('/api/v1/purge', { simulate: true })).body.message).toContain(
        'It takes "dryRun"',
      );
    });

    test.each([
      ['sweep', [{ dryRun: true }, { dry_run: true }], ['args', 'model', 1, 'dry_run']],
      ['parse', { dryRnu: true }, ['args', 'model', 'dryRnu']],
    ])('is refused inside the model of %s', async (name, model, loc) => {
      const { status, body } = await call(`shelf.Shelf.${name}`, { model });
      expect([status, body.data?.detail?.[0].loc]).toEqual([422, loc]);
      expect(body.message).toContain('Did you mean "dryRun"?');
    });

    test('is not a field of a wider object, nor a second name of a field', async () => {
      const model = [
        { id: 1, createdAt: 'today' },
        { dryRun: true, dry_run: true },
        { olderThan: 1 },
      ];
      expect((await call('shelf.Shelf.sweep', { model })).data).toBe(3);
      expect(await service.data('/api/v1/instance')).toBe(3);
    });
  });

  describe('a PATCH', () => {
    const change = { title: 'New', options: { theme: 'dark' }, lines: [{ sku: 'a' }] };
    const bound = { ...change, lines: [{ sku: 'a', quantity: 1 }] };

    test('gives a DTO only what the client sent, but for the items of a list', async () => {
      expect(await patch('post', { title: 'New' })).toEqual({ title: 'New', limit: 20 });
      expect(await patch('post', change)).toEqual({ ...bound, limit: 20 });
      expect((await call('/api/v1/post', { model: change })).data).toEqual({ ...bound, limit: 20 });
    });

    test('does so for a schema, and after a hook', async () => {
      expect(await patch('schema', change)).toEqual(bound);
      expect(await patch('hooked', { title: 'New' })).toEqual({ title: 'New', body: 'stamped' });
    });

    test('does not take null for left out', async () => {
      expect(
        await service.status('/api/v1/schema', { method: 'PATCH', json: { title: null } }),
      ).toBe(422);
    });

    test('still checks what was sent, and leaves the defaults to a PUT', async () => {
      const reply = await service.send('/api/v1/post', { method: 'PATCH', json: { published: 7 } });
      expect(reply.status).toBe(422);
      expect(await patch('either', { theme: 'dark' })).toEqual({ theme: 'dark' });
      expect(await patch('either', { theme: 'dark' }, 'PUT')).toEqual({
        theme: 'dark',
        comments: true,
      });
    });
  });

  test('a Record with @Type is refused with advice, and a nullable DTO is not', async () => {
    const model = { byId: { a: { theme: 'dark' } } };
    for (const { status, body } of [
      await service.send('/api/v1/stock', { json: model }),
      await call('/api/v1/stock', { model }),
      await service.send('/api/v1/stock', { json: { each: {} } }),
      await service.send('/api/v1/stock', { json: { each: { a: 5 } } }),
    ])
      expect([status, body.message]).toEqual([
        422,
        expect.stringContaining('Map<string, Options>'),
      ]);
    expect(
      await service.data('/api/v1/stock', { json: { single: { theme: 'a', b: {} } } }),
    ).toEqual({ single: { theme: 'a', comments: true } });
  });

  describe('a number that would lose digits', () => {
    const QUERIES = ['number?n=', 'coerced?n=', 'transformed?id='];
    const postAmount = (n: string) =>
      service.send('/api/v1/amount', {
        body: `{"n":${n}}`,
        headers: { 'content-type': 'application/json' },
      });

    test.each(['9007199254740993', '9007199254740993.0', '-9.007199254740993e15'])(
      '%s is refused',
      async (n) => {
        for (const query of QUERIES)
          expect([query, await service.status(`/api/v1/${query}${n}`)]).toEqual([query, 422]);
        expect([(await postAmount(n)).status, (await postAmount(`"${n}"`)).status]).toEqual([
          422, 422,
        ]);
      },
    );

    test('is refused after ParseIntPipe', async () => {
      expect(await service.status('/api/v1/piped?n=9007199254740993')).toBe(422);
      expect((await call('/api/v1/piped', { n: '9007199254740993' })).status).toBe(422);
    });

    test.each(['9007199254740991.0', '6.02214076e23', '1e18', '0.12345678901234567890'])(
      '%s is taken',
      async (n) => {
        for (const query of QUERIES) expect(await service.data(`/api/v1/${query}${n}`)).toBe(+n);
        expect((await postAmount(n)).data).toBe(+n);
      },
    );
  });
});
