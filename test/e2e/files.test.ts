import { gzipSync } from 'node:zlib';
import { PDFDocument } from 'pdf-lib';
import { beforeAll, describe, expect, test } from 'vitest';
import { BYTES, IN_MEMORY, PENDING, SEALED, STREAMED } from '../fixtures/transfers/kinds.js';
import { collect } from '../support/client.js';
import { metricOf } from '../support/cluster.js';
import { ALL_TOOLS, mcpClientOf } from '../support/mcp.js';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';
import { startServer } from '../support/upstream.js';

const ORIGIN = 'https://app.example.com';
const ENV = {
  ...ALL_TOOLS,
  SERVER__ENABLE_DASHBOARD: 'true',
  CACHE__ENABLED: 'true',
  SERVER__CORS_ORIGINS: `["${ORIGIN}"]`,
  SERVER__CORS_EXPOSE_HEADERS: '["X-Own"]',
};

inBothModes([fixture('transfers/files.plugin.ts')], ENV, (service) => {
  const byName = (api: string, kind = '') => service.data(`/api/v1/read?api=${api}&kind=${kind}`);
  const logged = (text: string) => expect.poll(() => service.seen.output).toContain(text);

  describe('types of result', () => {
    let mcp: Awaited<ReturnType<typeof mcpClientOf>>;
    beforeAll(async () => void (mcp = await mcpClientOf(service.url)));

    test.each(Object.keys({ ...IN_MEMORY, ...STREAMED }))('a %s arrives as bytes', async (kind) => {
      // The second is past a schema, the cache and Nest's serializer.
      for (const api of ['whole', 'serialized', 'serialized'])
        expect((await service.send(`/api/v1/${api}?kind=${kind}`)).bytes).toEqual(BYTES);
      expect(await byName('whole', kind)).toEqual({ buffer: BYTES.toString() });
      expect((await mcp.call('get_whole', { kind })).content[0].resource).toMatchObject({
        mimeType: 'application/pdf',
        blob: BYTES.toString('base64'),
      });
      const events = await collect(await service.stream(`/api/v1/events?kind=${kind}`));
      expect(events.map(({ data }: any) => data.content).join('')).toBe(BYTES.toString());
    });

    test.each(Object.keys(IN_MEMORY))(
      'a %s inside a result arrives as a Buffer does',
      async (kind) => {
        const json = { files: [BYTES.toJSON()] };
        expect(await service.data(`/api/v1/inside?kind=${kind}`)).toEqual(json);
        expect(await byName('inside', kind)).toEqual({ buffer: BYTES.toString() });
        expect((await mcp.call('get_inside', { kind })).structuredContent).toEqual(json);
      },
    );

    test.each([
      ...Object.keys({ ...STREAMED, ...SEALED, ...PENDING }).map((kind) => [kind, 'inside']),
      ...Object.keys(SEALED).map((kind) => [kind, 'whole']),
    ])('a %s is refused by name, %s', async (kind, api) => {
      const refusal = `JSON cannot carry the ${kind}${api === 'inside' ? ' in "files"' : ''}.`;
      const { status, headers } = await service.send(`/api/v1/${api}?kind=${kind}`);
      expect(status).toBe(500);
      await logged(`(request ${headers.get('x-request-id')}): ${refusal}`);
      expect(await byName(api, kind)).toEqual({
        status: 500,
        message: expect.stringContaining(refusal),
      });
      expect((await mcp.call(`get_${api}`, { kind })).isError).toBe(true);
    });

    test('an open FileHandle is a file too', async () => {
      expect((await service.send('/api/v1/whole?kind=FileHandle')).text).toBe('0123456789');
      expect(await byName('whole', 'FileHandle')).toEqual({ buffer: '0123456789' });
    });

    test("a tool tells a file's own type", async () => {
      const { content } = await mcp.call('get_whole', { kind: 'Table' });
      expect(content[0].resource).toMatchObject({ mimeType: 'text/csv', blob: btoa('a,b') });
    });

    test('a generator that no stream returns is refused over HTTP', async () => {
      expect(await service.status('/api/v1/whole?kind=AsyncGenerator')).toBe(500);
      await logged('JSON cannot carry the AsyncGenerator. Add stream: true');
    });

    test.each([
      ['Float32Array', [0.5, 2]],
      ['Empty', {}],
      ['Promise', [{ later: 1 }]],
    ])('a %s is JSON', async (kind, value) => {
      expect([
        await service.data(`/api/v1/whole?kind=${kind}`),
        (await service.data(`/api/v1/inside?kind=${kind}`)).files[0],
        (await byName('whole', kind)).value,
        (await byName('inside', kind)).value,
      ]).toEqual(Array(4).fill(value));
    });

    test("pdf-lib's PDF can be opened, and HEAD gives its length", async () => {
      const { type, bytes } = await service.send('/api/v1/pdf');
      expect([type, (await PDFDocument.load(bytes)).getPageCount()]).toEqual([
        'application/pdf',
        1,
      ]);
      const head = await service.send('/api/v1/whole?kind=Blob', { method: 'HEAD' });
      expect([head.headers.get('content-length'), head.text]).toEqual([`${BYTES.length}`, '']);
    });

    test("a Response keeps its status and headers, and of another server's those of its content", async () => {
      const body = gzipSync('a,b\n'.repeat(100));
      const { url } = await startServer((_, response) =>
        response
          .writeHead(200, {
            'content-type': 'text/csv',
            'content-encoding': 'gzip',
            'content-length': body.length,
            'set-cookie': 'theirs=1',
          })
          .end(body),
      );
      const fetched = await service.send(`/api/v1/fetched?url=${url}`);
      expect([fetched.type, fetched.text, fetched.headers.get('set-cookie')]).toEqual([
        'text/csv',
        'a,b\n'.repeat(100),
        null,
      ]);
      const { paths } = (await service.send('/api/v1/openapi.json')).body;
      expect(Object.keys(paths['/api/v1/fetched'].get.responses[200].content)).toEqual([
        'application/octet-stream',
      ]);
      const { status, text, headers } = await service.send('/api/v1/made');
      expect([status, text, headers.get('set-cookie'), headers.get('x-own')]).toEqual([
        201,
        'made',
        'a=1',
        'é',
      ]);
    });
  });

  describe('replies that fail', () => {
    const counts = (name: string, labels = `api="GET /api/v1/fail/${name}",plugin="files"`) =>
      expect.poll(async () => {
        const found = {};
        for (const outcome of ['ok', 'refused', 'cancelled', 'failed']) {
          const series = `framex_calls_total{${labels},outcome="${outcome}"}`;
          const count = await metricOf(service, series);
          if (count) found[outcome] = count;
        }
        return found;
      });
    const accessLine = (name: string) =>
      expect.poll(() =>
        new RegExp(`GET /api/v1/fail/${name} (\\d+) [\\d.]+ms(.*) request=`)
          .exec(service.seen.output)
          ?.slice(1)
          .join(''),
      );

    test.each([
      ['absent', 500, 'failed', 'ENOENT'],
      ['hooked', 500, 'failed', 'ENOENT'],
      ['objects', 500, 'failed', "A file's stream gave a value of type Object"],
      ['bigint', 500, 'failed', 'JSON cannot carry a BigInt'],
      ['refused', 404, 'refused', undefined],
      ['response', 403, 'refused', undefined],
    ])(
      'before the first byte, %s is the envelope with %i',
      async (name, status, outcome, cause) => {
        const { headers, ...reply } = await service.send(`/api/v1/fail/${name}`, {
          headers: { origin: ORIGIN },
        });
        expect(reply).toMatchObject({ status, body: { status } });
        const names = [
          'content-disposition',
          'cache-control',
          'etag',
          'x-framex-file',
          'x-own',
          'access-control-allow-origin',
        ];
        expect(names.map((each) => headers.get(each))).toEqual([
          null,
          null,
          null,
          null,
          'kept',
          ORIGIN,
        ]);
        await accessLine(name).toBe(`${status}`);
        await counts(name).toEqual({ [outcome]: 1 });
        const line = `(request ${headers.get('x-request-id')}): `;
        if (cause) await logged(line + cause);
        else expect(service.seen.output).not.toContain(line);

        expect((await byName(`fail/${name}`)).status).toBe(status);
        await counts(name).toEqual({ [outcome]: 2 });
      },
    );

    test.each([
      ['halfway', 'failed', 'disk gone'],
      ['refusedHalfway', 'refused', 'no page two'],
      ['short', 'failed', 'The file has 1 of the 5 bytes that it declares'],
    ])('%s breaks the connection', async (name, outcome, cause) => {
      const response = await service.open(`/api/v1/fail/${name}`);
      expect(response.status).toBe(200);
      await expect(response.text()).rejects.toThrow('terminated');
      await logged(`(request ${response.headers.get('x-request-id')}): ${cause}`);
      await accessLine(name).toBe('200, it broke off');
      await counts(name).toEqual({ [outcome]: 1 });
    });

    test.each([
      ['leftEarly', '499'],
      ['leftHalfway', '200, the client left'],
    ])('a client that has %s closes the file, and is no failure', async (name, line) => {
      const leaving = new AbortController();
      const opening = service.open(`/api/v1/fail/${name}`, { signal: leaving.signal });
      await (name === 'leftEarly' ? logged('leftEarly is open') : opening);
      leaving.abort();
      await opening.catch(() => undefined);
      await logged(`${name} is closed`);
      await accessLine(name).toBe(line);
      await counts(name).toEqual({ cancelled: 1 });
      expect(service.seen.output).not.toContain(`/api/v1/fail/${name} failed`);
    });

    test.each(['largeFile', 'largeJson'])('so is one that leaves a %s in memory', async (name) => {
      await (await service.open(`/api/v1/fail/${name}`)).body!.cancel();
      await accessLine(name).toBe('200, the client left');
      await counts(name).toEqual({ cancelled: 1 });
    });

    test("a Response with an error's status keeps its own headers", async () => {
      const { headers, body } = await service.send('/api/v1/fail/response');
      expect([headers.get('retry-after'), body.message]).toEqual(['5', 'Forbidden']);
    });

    test("a plugin's own files and controllers count by their status, and a failure shows its cause", async () => {
      for (const path of ['ui/digits.txt', 'ui/absent.txt', 'broken'])
        await service.send(`/plugins/pages/${path}`);
      await counts('', 'api="mount:pages",plugin="pages"').toEqual({
        ok: 1,
        refused: 1,
        failed: 1,
      });
      const { failures } = await (await service.askDashboard('/api/state')).json();
      expect(failures[0].failure.message).toBe('no controller today');
    });

    test("a file's own error handler has the last word", async () => {
      expect(await service.send('/api/v1/fail/handled')).toMatchObject({
        status: 410,
        text: 'mine',
      });
      await counts('handled').toEqual({ refused: 1 });
    });
  });

  test.each(['option', 'file', 'header', 'set'])(
    'a name by %s may be in any script, and a page can read it',
    async (way) => {
      const { headers } = await service.send(`/api/v1/named/${way}`, {
        headers: { origin: ORIGIN },
      });
      expect(headers.get('content-disposition')).toBe(
        `attachment; filename="??.pdf"; filename*=UTF-8''${encodeURIComponent('报告.pdf')}`,
      );
      expect(headers.get('access-control-expose-headers')).toMatch(/Content-Disposition.*X-Own/);
    },
  );

  test.each(['/api/v1/sent', '/plugins/files/ui'])(
    '%s honours ranges and preconditions',
    async (folder) => {
      const get = (headers, name = 'digits.txt') => service.send(`${folder}/${name}`, { headers });
      expect(await get({ range: 'bytes=2-4' })).toMatchObject({ status: 206, text: '234' });
      const past = await get({ range: 'bytes=50-' });
      expect([past.status, past.body.status, past.headers.get('content-range')]).toEqual([
        416,
        416,
        'bytes */10',
      ]);
      expect((await get({ 'if-match': '"other"' })).status).toBe(412);
      expect((await get({}, 'absent.txt')).body).toMatchObject({
        status: 404,
        message: 'Not Found',
      });
    },
  );

  describe('a download that the client has', () => {
    test('is 304, and its file is closed unread', async () => {
      const { status, headers } = await service.send('/api/v1/tagged/stream', {
        headers: { 'if-none-match': '"1"' },
        signal: AbortSignal.timeout(20_000),
      });
      const names = ['etag', 'cache-control', 'content-length', 'content-type'];
      expect([status, ...names.map((name) => headers.get(name))]).toEqual([
        304,
        '"1"',
        'max-age=600',
        null,
        null,
      ]);
      await logged('taggedStream is closed');
    });

    const [SAME, EARLIER] = ['Thu, 01 Jan 2026 00:00:00 GMT', 'Wed, 31 Dec 2025 00:00:00 GMT'];
    test.each([
      ['GET', 'response', { 'if-none-match': '"0", "1,2"' }, 304],
      ['HEAD', 'response', { 'if-none-match': '*' }, 304],
      ['GET', 'response', { 'if-modified-since': SAME }, 304],
      ['GET', 'text', { 'if-none-match': 'W/"1"' }, 304],
      ['GET', 'response', { 'if-modified-since': EARLIER }, 200],
      ['GET', 'response', { 'if-none-match': '"1"', 'if-modified-since': SAME }, 200],
      ['POST', 'response', { 'if-none-match': 'W/"1,2"' }, 200],
    ])('%s of a %s with %j is %i', async (method, kind, headers, status) =>
      expect(await service.status(`/api/v1/tagged/${kind}`, { method, headers })).toBe(status),
    );
  });

  test('a deep link gets the page, and an absent script does not', async () => {
    const get = (path, accept = '*/*') =>
      service.send(`/plugins/files/ui/${path}`, { headers: { accept } });
    for (const { text } of [await get('orders/7'), await get('users/a.b', 'text/html')])
      expect(text).toContain('<title>Files');
    expect((await get('assets/app.js')).status).toBe(404);
  });
});
