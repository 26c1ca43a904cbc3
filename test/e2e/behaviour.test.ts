// One suite for every place in which a provider can run. Only settings differ between them.
import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readEvents } from 'framex/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { formOf } from '../support/client.js';
import { makeFolder, removeFolder } from '../support/folder.js';
import { expectValidDocument } from '../support/openapi.js';
import { fixture, launchService, type Running, type Service, serving } from '../support/process.js';
import { NATS } from '../support/programs.js';

const load = (name: string) => ['--load-plugins', fixture(`shop/${name}`)];
const MB = 1024 * 1024;

for (const mode of ['local', 'cluster', 'proxy']) {
  describe.skipIf(mode === 'cluster' && !NATS)(
    `with the provider ${mode === 'local' ? 'in this process' : mode === 'cluster' ? 'on a replica' : 'behind the proxy'}`,
    () => {
      const processes: Running[] = [];
      let cwd: string;
      let service: Service;
      const start = (args: string[], env = {}) =>
        serving(processes[processes.push(launchService(args, { cwd, env })) - 1]);
      const call = (name: string, args?: object, more = {}) =>
        service.data('/api/v1/caller/call', { json: { name, args, ...more } });
      const journal = (tag: string) => service.data(`/api/v1/journal?tag=${tag}`);
      const output = () => processes.map(({ seen }) => seen.output).join('');

      beforeAll(async () => {
        cwd = makeFolder();
        if (mode !== 'proxy')
          return void (service = await start([
            ...load('provider'),
            ...load('caller'),
            ...(mode === 'cluster' ? ['--use-cluster'] : []),
          ]));
        const rules = JSON.stringify({
          '/api/v1/openapi.json': ['docs-key'],
          '/api/v1/*': ['service-key'],
        });
        const upstream = await start(load('provider'), { AUTH__RULES: rules });
        const env = {
          PLUGINS__PROXY__PROXY_URLS: `["${upstream.url}"]`,
          PLUGINS__PROXY__AUTH__RULES: rules,
          AUTH__RULES: '{"/*": "public"}',
        };
        service = await start(
          [...load('caller'), '--load-builtin-plugins', 'proxy', '--enable-proxy'],
          env,
        );
      });
      afterAll(async () => {
        await Promise.all(processes.map((each) => each.stop()));
        removeFolder(cwd);
      });

      describe('over HTTP', () => {
        test('a result comes in the envelope', async () => {
          const { status, body } = await service.send('/api/v1/add?a=1&b=2');
          expect(status).toBe(200);
          expect(body).toEqual({
            status: 200,
            message: 'success',
            timestamp: expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/),
            data: 3,
          });
        });

        test('text converts to the declared types', async () => {
          const data = await service.data(
            '/api/v1/kinds/caf%C3%A9%20x?flag=off&at=2024-05-06&ids=1&ids=2',
          );
          expect(data).toEqual({ name: 'café x', flag: false, year: 2024, ids: [1, 2] });
        });

        test('every fault of the input is listed', async () => {
          const { status, data } = await service.send('/api/v1/notes/x', {
            method: 'PUT',
            json: { text: 3 },
          });
          expect(status).toBe(422);
          expect(data.detail.map(({ type, loc }) => [type, ...loc].join(' '))).toEqual([
            'float_parsing path id',
            'missing body id',
            'string_type body text',
          ]);
        });

        test('@HttpCode sets the status and the envelope, and 204 has no body', async () => {
          expect(await service.send('/api/v1/notes', { json: [{ id: 1 }] })).toMatchObject({
            status: 201,
            body: { status: 201, data: [5] },
          });
          expect(await service.send('/api/v1/notes/1', { method: 'DELETE' })).toMatchObject({
            status: 204,
            text: '',
          });
        });

        test('an HttpException keeps its status and code, and any other error is hidden and logged', async () => {
          expect(await service.send('/api/v1/missing')).toMatchObject({
            status: 404,
            body: { status: 404, message: 'no such thing', code: 'NO_THING' },
          });
          const { status, body, headers } = await service.send('/api/v1/boom');
          expect([status, body.message]).toEqual([500, 'Internal Server Error']);
          await expect
            .poll(output)
            .toMatch(new RegExp(`${headers.get('x-request-id')}.*secret detail`));
        });

        test('a wrong method is 405 and an unknown route 404', async () => {
          const { status, headers } = await service.send('/api/v1/notes/1');
          expect([status, headers.get('allow')]).toEqual([405, 'PUT, DELETE']);
          expect((await service.send('/api/v1/nope')).body).toMatchObject({
            status: 404,
            code: 'NOT_FOUND',
          });
        });

        test('guards and pipes run', async () => {
          expect(await service.status('/api/v1/guarded?word=a')).toBe(403);
          expect(
            await service.data('/api/v1/guarded?word=a', { headers: { 'x-role': 'admin' } }),
          ).toBe('A');
        });

        test("a file keeps its bytes, type and headers, also past the broker's message limit", async () => {
          const { bytes, type, headers } = await service.send(`/api/v1/file?size=${5 * MB}`);
          expect([type, headers.get('x-kind')]).toEqual(['text/csv', 'report']);
          expect(bytes.equals(Buffer.alloc(5 * MB, 'a,b\n'))).toBe(true);
        });

        test('an upload arrives whole, with its fields as a DTO', async () => {
          const bytes = randomBytes(5 * MB);
          const data = await service.data('/api/v1/upload', {
            body: formOf({ id: '7', file: new File([bytes], 'a.bin') }),
          });
          expect(data).toEqual({
            name: 'a.bin',
            id: 7,
            digest: createHash('sha256').update(bytes).digest('hex'),
          });
        });

        test('a body past the limit is 413', async () => {
          const { status, body } = await service.send('/api/v1/notes', {
            json: [{ id: 1, text: 'x'.repeat(11 * MB) }],
          });
          expect([status, body.message]).toEqual([
            413,
            expect.stringContaining('server.max_body_size'),
          ]);
        });

        test('a stream is events that end in one finish, and a chunk cannot forge one', async () => {
          const reply = await service.send('/api/v1/count?upTo=1');
          expect(reply.type).toBe('text/event-stream; charset=utf-8');
          expect(await readEvents(reply)).toEqual([
            { event: 'message_chunk', data: { i: 1 } },
            { event: 'message_chunk', data: { content: 'text\nevent: finish' } },
            { event: 'debug', data: { done: true } },
            { event: 'finish', data: {} },
          ]);
          expect((await service.send('/api/v1/caller/forward')).text).toBe(reply.text);
        });

        test('a stream that fails ends in one error event, with the real status if it had not begun', async () => {
          const midway = await service.send('/api/v1/count?failWith=500');
          expect([midway.status, (await readEvents(midway)).at(-1)]).toEqual([
            200,
            { event: 'error', data: { status: 500, message: 'Internal Server Error' } },
          ]);
          const atOnce = await service.send('/api/v1/count?upTo=x');
          expect([atOnce.status, await readEvents(atOnce)]).toMatchObject([
            422,
            [{ event: 'error', data: { status: 422, detail: [{ loc: ['query', 'upTo'] }] } }],
          ]);
        });

        test('a client that stops reading stalls the producer, and one that leaves stops it', async () => {
          const [tag, leave] = [randomUUID(), new AbortController()];
          const response = await service.open(`/api/v1/endless?tag=${tag}&size=${MB}&pause=0`, {
            signal: leave.signal,
          });
          await expect
            .poll(
              async () =>
                (await journal(tag)).length - (await sleep(400).then(() => journal(tag))).length,
            )
            .toBe(0);
          expect([response.status, (await journal(tag)).length < 60]).toEqual([200, true]);
          leave.abort();
          await expect.poll(() => journal(tag)).toContain('stopped');
        });

        test('the OpenAPI document has the routes and is valid', async () => {
          const { body } = await service.send('/api/v1/openapi.json');
          expect(Object.keys(body.paths)).toEqual(
            expect.arrayContaining(['/api/v1/notes/{id}', '/api/v1/caller/call']),
          );
          const { $ref } =
            body.paths['/api/v1/upload'].post.requestBody.content['multipart/form-data'].schema;
          expect(body.components.schemas[$ref.split('/').at(-1)].required).toEqual(['id', 'file']);
          await expectValidDocument(body);
        });
      });

      describe('by name', () => {
        test.each([
          ['/api/v1/add', { a: 1 }, 11],
          [
            '/api/v1/kinds/{name}',
            { name: 'a/b ?#%', flag: false, at: '2024-05-06T00:00:00Z', ids: [3] },
            { name: 'a/b ?#%', flag: false, year: 2024, ids: [3] },
          ],
          [
            'PUT /api/v1/notes/{id}',
            { id: 4, model: { id: 5, extra: 1 } },
            { path: 4, id: 5, text: 'blank', isInstance: true },
          ],
          ['DELETE /api/v1/notes/{id}', { id: 4 }, null],
          ['/api/v1/notes', { model: [{ id: 1, text: 'x'.repeat(3 * MB) }] }, [3 * MB]],
          ['/api/v1/account', {}, { name: 'ada', since: '2024-01-02T03:04:05.000Z' }],
          [
            '/api/v1/raw',
            {},
            { status: 404, message: 'only data', timestamp: '2026-01-01 00:00:00' },
          ],
          ['/api/v1/file', { size: 3 * MB }, { buffer: 3 * MB, start: 'a,b\n' }],
        ])('%s gives its result', async (name, args, value) => {
          expect(await call(name, args)).toEqual({ value });
        });

        test("a result may be larger than the broker's message limit", async () => {
          expect((await call('/api/v1/text', { size: 2 * MB })).value === 'é'.repeat(2 * MB)).toBe(
            true,
          );
        });

        test.each([
          [
            '/api/v1/add',
            {},
            {
              status: 422,
              code: 'VALIDATION_FAILED',
              data: { detail: [{ type: 'missing', loc: ['query', 'a'] }] },
            },
          ],
          [
            '/api/v1/add',
            { a: 'x' },
            { status: 422, data: { detail: [{ type: 'float_parsing', loc: ['query', 'a'] }] } },
          ],
          ['/api/v1/missing', {}, { status: 404, code: 'NO_THING', message: 'no such thing' }],
          ['/api/v1/boom', {}, { status: 500, code: 'INTERNAL_SERVER_ERROR' }],
          ['/api/v1/absent', {}, { status: 503, code: 'API_UNAVAILABLE' }],
          ['/api/v1/journal', { tag: 'x' }, { status: 500, code: 'API_NOT_DECLARED' }],
          ['/api/v1/count', { upTo: 'x' }, { status: 422, code: 'VALIDATION_FAILED' }],
        ])('%s with %j is a PluginApiError', async (name, args, error) => {
          expect((await call(name, args)).error).toMatchObject({ api: name, ...error });
        });

        test('an uncaught failure becomes the status, and an unexpected one stays hidden', async () => {
          expect(
            (await service.send('/api/v1/caller/uncaught?name=/api/v1/missing')).body,
          ).toMatchObject({ status: 404, code: 'NO_THING' });
          const { status, text } = await service.send('/api/v1/caller/uncaught?name=/api/v1/boom');
          expect([status, text.includes('secret')]).toEqual([500, false]);
        });

        test('a stream yields its events but not finish, and throws its error', async () => {
          expect(
            (await call('/api/v1/count', { upTo: 1 })).events.map(({ event }) => event),
          ).toEqual(['message_chunk', 'message_chunk', 'debug']);
          expect(await call('/api/v1/count', { upTo: 1, failWith: 404 })).toMatchObject({
            events: [{ data: { i: 1 } }],
            error: { status: 404, code: 'NO_THING' },
          });
        });

        test('leaving the loop stops the producer', async () => {
          const tag = randomUUID();
          expect(
            (await call('/api/v1/endless', { tag, size: 2 * MB }, { take: 2 })).events,
          ).toHaveLength(2);
          await expect.poll(() => journal(tag)).toContain('stopped');
        });

        test('a timeout gives 504 and aborts the handler', async () => {
          const tag = randomUUID();
          expect((await call('/api/v1/wait', { tag }, { timeout: 1 })).error).toMatchObject({
            status: 504,
            code: 'DEADLINE_EXCEEDED',
          });
          await expect.poll(() => journal(tag)).toEqual(['started', 'aborted']);
        });

        test('the request id follows the call', async () => {
          await service.data('/api/v1/caller/call', {
            json: { name: '/api/v1/add', args: { a: 1 } },
            headers: { 'x-request-id': 'trail-1' },
          });
          await expect.poll(output).toMatch(/adding request=trail-1/);
        });

        // An upstream offers only its routes, and its guards see a call by name as the request that it is.
        if (mode === 'proxy') return;

        test('a function API takes and gives Buffers, as copies', async () => {
          expect(await service.data('/api/v1/caller/bytes')).toEqual([
            true,
            'cba',
            'abc',
            'only a key',
          ]);
        });

        test("guards and pipes do not apply, and the cause's message is there", async () => {
          expect(await call('/api/v1/guarded', { word: 'a' })).toEqual({ value: 'a' });
          expect((await call('/api/v1/boom')).error.message).toBe('secret detail');
        });
      });

      test('an API with zod schemas parses its input and its result, over HTTP and by name', async () => {
        const parcel = { grams: 1500, tags: [], express: true };
        expect(await service.data('/api/v1/parcels?express=yes', { json: { kilos: 1.5 } })).toEqual(
          parcel,
        );
        expect(await call('/api/v1/parcels', { model: { kilos: 1.5 }, express: true })).toEqual({
          value: parcel,
        });

        const detail = [{ type: 'too_small', loc: ['body', 'kilos'] }];
        expect((await service.send('/api/v1/parcels', { json: { kilos: 0 } })).body).toMatchObject({
          status: 422,
          data: { detail },
        });
        expect((await call('/api/v1/parcels', { model: { kilos: 0 } })).error).toMatchObject({
          status: 422,
          message: expect.stringContaining('body.kilos'),
        });
      });

      test('the user follows a call within the service, and goes to no upstream', async () => {
        const user = { sub: 'ada', roles: ['admin'] };
        expect(await call('/api/v1/whoami', {}, { user })).toEqual({
          value: mode === 'proxy' ? null : user,
        });
        expect(await call('/api/v1/whoami', { user })).toMatchObject({ error: { status: 422 } });
      });

      describe('limits and cancellation', () => {
        test('a unit holds two calls, queues two in order, and refuses the next', async () => {
          const tag = randomUUID();
          const hold = (name: string, signal?: AbortSignal) =>
            service.send(`/api/v1/narrow/hold?tag=${tag}&name=${name}`, { signal });
          const release = (name: string) =>
            service.data(`/api/v1/narrow/release?tag=${tag}&name=${name}`);
          const stream = service.send(`/api/v1/narrow/stream?tag=${tag}&name=stream`);
          await expect.poll(() => journal(tag)).toEqual(['in stream']);
          const byName = call('/api/v1/narrow/hold', { tag, name: 'named' });
          await expect.poll(() => journal(tag)).toEqual(['in stream', 'in named']);

          // Whichever of three comes last is refused, which shows that the other two are queued.
          const leave = new AbortController();
          const refused = await Promise.race(
            ['a', 'b', 'c'].map((name) => hold(name, leave.signal).catch(() => undefined)),
          );
          expect([
            refused!.status,
            refused!.body.code,
            refused!.headers.get('retry-after'),
          ]).toEqual([503, 'QUEUE_FULL', '1']);
          expect(await service.data('/api/v1/add?a=1')).toBe(11);

          leave.abort();
          await sleep(500);
          const queued = hold('queued');
          await release('stream');
          await expect
            .poll(() => journal(tag))
            .toEqual(['in stream', 'in named', 'out stream', 'in queued']);
          await Promise.all([release('named'), release('queued')]);
          expect([(await stream).status, await byName, (await queued).data]).toEqual([
            200,
            { value: 'named' },
            'queued',
          ]);
        });

        test.each(['hurried', 'chain'])(
          'a deadline or a departed client stops the callee and the thread beside it (%s)',
          async (route) => {
            const [tag, leave] = [randomUUID(), new AbortController()];
            const file = join(cwd, tag);
            // On a busy machine, starting a thread can take the whole deadline.
            await service.data('/api/v1/caller/thread');
            const reply = service
              .status(`/api/v1/caller/${route}?tag=${tag}&file=${file}`, { signal: leave.signal })
              .catch(() => 'left');
            await expect.poll(() => existsSync(file)).toBe(true);
            if (route === 'chain') leave.abort();

            expect(await reply).toBe(route === 'chain' ? 'left' : 504);
            await expect.poll(() => journal(tag)).toEqual(['started', 'aborted']);
            await expect
              .poll(
                async () =>
                  readFileSync(file, 'utf8') ===
                  (await sleep(300).then(() => readFileSync(file, 'utf8'))),
              )
              .toBe(true);
          },
        );
      });

      describe('remote()', () => {
        test('functions and methods run on threads, and an async one does not', async () => {
          expect(await service.data('/api/v1/tasks')).toEqual([
            [4, true],
            [13, true],
            [9, true],
            [2, false],
          ]);
        });

        test('an error from a thread gives the reply that it gives in place', async () => {
          const [thread, inPlace] = await Promise.all([
            service.send('/api/v1/tasks/refuse'),
            service.send('/api/v1/missing'),
          ]);
          expect([thread.status, { ...thread.body, timestamp: '' }]).toEqual([
            404,
            { ...inPlace.body, timestamp: '' },
          ]);
        });

        test('a thread that exits fails its own call alone', async () => {
          expect((await service.send('/api/v1/tasks/exit')).body).toMatchObject({
            status: 500,
            code: 'TASK_FAILED',
          });
          expect(await service.status('/api/v1/tasks')).toBe(200);
        });

        test("a thread's log lines carry the request id", async () => {
          await service.data('/api/v1/tasks/speak', { headers: { 'x-request-id': 'trail-2' } });
          await expect.poll(output).toMatch(/said on a thread request=trail-2/);
        });
      });
    },
  );
}
