import { OnRequest, Plugin, PluginApiService } from 'framex';
import { describe, expect, test } from 'vitest';
import { captureLogs, startApp } from '../support/app.js';
import { collect } from '../support/client.js';
import { expectValidDocument } from '../support/openapi.js';
import { freePort } from '../support/process.js';
import {
  documentOf,
  sendJson,
  startProxy,
  startServer,
  startUpstream,
} from '../support/upstream.js';

const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });
const giving = (schema: object) => ({
  responses: { 200: { description: 'ok', content: { 'application/json': { schema } } } },
});

@Plugin({ name: 'local', version: '1', requiredRemoteApis: ['/late'] })
class LocalPlugin {
  constructor(private readonly api: PluginApiService) {}
  @OnRequest('/shared') shared() {
    return 'local';
  }
  @OnRequest('/needs') needs() {
    return this.api.callPluginApi('/late');
  }
}

describe('rules', () => {
  test.each([
    [{}, {}, 'a b c'],
    [{ enable: [] }, {}, ''],
    [{}, { whiteList: [] }, ''],
    [{ disable: ['/b'] }, {}, 'a c'],
    [{ enable: ['/a'] }, { whiteList: ['/b'] }, 'a b'],
    [{ enable: ['/*'], disable: ['/a'] }, { whiteList: ['/a'] }, 'b c'],
  ])('%j with %j mounts "%s"', async (options, rest, mounted) => {
    const { url } = await startUpstream(
      documentOf(['GET /a', 'GET /b', 'GET /c', 'POST /api/v1/proxy/remote']),
    );
    const { status } = await startProxy({ proxyUrls: { [url]: options }, ...rest });
    const statuses = await Promise.all(
      ['a', 'b', 'c'].map(async (name) => ((await status(`/${name}`)) === 200 ? name : '')),
    );
    expect([
      statuses.filter(Boolean).join(' '),
      await status('/api/v1/proxy/remote', { method: 'POST' }),
      await status('/openapi.json'),
    ]).toEqual([mounted, 404, 404]);
  });

  test('expose = false keeps an upstream for calls by name', async () => {
    const { url } = await startUpstream(documentOf(['GET /a']));
    const { status, api, send } = await startProxy({
      proxyUrls: { [url]: { expose: false, prefix: 'p' } },
    });
    expect([
      await status('/p/a'),
      await api.callPluginApi('/p/a'),
      '/p/a' in (await send('/api/v1/openapi.json')).body.paths,
    ]).toEqual([404, { method: 'GET', url: '/a' }, false]);
  });

  test('local routes win, then the first upstream, and a literal beats a template', async () => {
    const logs = captureLogs();
    const named = (name: string, operations: string[]) =>
      startUpstream(documentOf(operations), (_, response) => response.end(name));
    const [first, second] = [
      await named('first', ['GET /api/v1/shared', 'GET /pets/{id}', 'GET /health', 'GET /late']),
      await named('second', ['GET /pets/{petId}', 'GET /pets/mine']),
    ];
    const { send } = await startProxy({ proxyUrls: [first.url, second.url] }, {}, [LocalPlugin]);
    expect([
      (await send('/api/v1/shared')).data,
      (await send('/health')).body,
      (await send('/pets/1')).text,
      (await send('/pets/mine')).text,
    ]).toEqual(['local', 'ok', 'first', 'second']);
    expect(logs.text()).toContain(
      `GET /pets/{petId} of upstream ${second.url} is not mounted: upstream ${first.url} has it`,
    );
  });

  test('enable_proxy needs the plugin', async () => {
    await expect(startApp({ settings: { server: { enableProxy: true } } })).rejects.toThrow(
      'Add "proxy" to load_builtin_plugins',
    );
  });
});

describe('an upstream that comes and goes', () => {
  test('is down at boot, starts, changes its routes and dies, with no restart of ours', async () => {
    const [logs, port] = [captureLogs(), await freePort()];
    const { send, status } = await startProxy(
      { proxyUrls: [`http://127.0.0.1:${port}`], refreshInterval: 0.05 },
      {},
      [LocalPlugin],
    );
    expect(logs.text()).toContain('needs "/late", which no upstream offers yet');
    expect((await send('/api/v1/needs')).body).toMatchObject({
      status: 503,
      message: 'No upstream offers "/late" yet',
    });

    const upstream = await startUpstream(documentOf(['GET /late', 'GET /old']), undefined, port);
    await expect.poll(() => status('/api/v1/needs')).toBe(200);
    upstream.state.document = documentOf(['GET /late', 'GET /new']);
    await expect
      .poll(async () => [await status('/late'), await status('/old'), await status('/new')])
      .toEqual([200, 404, 200]);
    expect((await send('/api/v1/openapi.json')).body.paths).toHaveProperty(['/new']);

    upstream.state.document = '{ broken';
    await expect.poll(logs.text).toContain('neither JSON nor YAML. Its routes stay');
    expect(await status('/new')).toBe(200);
    upstream.stop();
    expect([await status('/new'), await status('/ready')]).toEqual([502, 200]);
  });

  test('documents are fetched in parallel, and one that hangs does not hold up the boot', async () => {
    const waiting: (() => void)[] = [];
    // None answers until all five have been asked.
    const patient = (index: number) =>
      startServer(
        (_, response) =>
          waiting.push(() => sendJson(response, documentOf([`GET /u${index}`]))) === 5 &&
          waiting.forEach((answer) => answer()),
      );
    const upstreams = await Promise.all([
      startServer(() => undefined),
      ...[0, 1, 2, 3, 4].map(patient),
    ]);
    const { send } = await startProxy({ proxyUrls: upstreams.map(({ url }) => url) });
    expect(
      Object.keys((await send('/api/v1/openapi.json')).body.paths).filter((path) =>
        path.startsWith('/u'),
      ),
    ).toHaveLength(5);
  });
});

describe('documents', () => {
  const SWAGGER = `
swagger: "2.0"
info: { title: Old, version: "1" }
host: elsewhere.invalid
basePath: /v1
securityDefinitions: { key: { type: apiKey, in: query, name: k } }
security: [{ key: [] }]
paths:
  /pets:
    get:
      operationId: list pets
      parameters: [{ name: tags, in: query, type: array, items: { type: string }, collectionFormat: csv }]
      responses: { 200: { description: ok, schema: { $ref: "#/definitions/Pet" } } }
    post:
      parameters: [{ name: pet, in: body, required: true, schema: { $ref: "#/definitions/Pet" } }]
      responses: { 200: { description: ok } }
definitions:
  Pet: { type: object, properties: { legs: { type: integer } } }
`;
  const MODERN = {
    ...documentOf(
      {
        'GET /': {},
        'GET /pets': {
          operationId: 'list pets',
          servers: [{ url: 'http://elsewhere.invalid' }],
          ...giving(ref('Animal')),
        },
        'GET /files/{name}.json': {
          responses: { 200: { description: 'ok', links: { back: { operationId: 'list pets' } } } },
        },
        'GET /2.0/{owner}/file/*': giving({
          $ref: '#/paths/~1pets/get/responses/200/content/application~1json/schema',
        }),
        'POST /jobs/{id}:cancel': { security: [{ undefinedScheme: [] }] },
      },
      {
        security: [{ key: [] }],
        components: {
          securitySchemes: { key: { type: 'http', scheme: 'bearer' } },
          schemas: {
            Animal: { oneOf: [ref('Pet')], discriminator: { propertyName: 'kind' } },
            Pet: {
              type: 'object',
              example: { $ref: 'only data' },
              properties: { default: ref('Pet'), name: { type: 'string', nullable: true } },
            },
            Unused: { type: 'string' },
          },
        },
      },
    ),
    openapi: '3.0.3',
  };

  test('of every version merge under prefixes, each reference keeping its meaning', async () => {
    const [old, modern, empty] = [
      await startUpstream(SWAGGER),
      await startUpstream(MODERN),
      await startUpstream({ openapi: '3.1.0', webhooks: {} }),
    ];
    const { send, api } = await startProxy({
      proxyUrls: { [old.url]: { prefix: 'old' }, [modern.url]: { prefix: 'new' }, [empty.url]: {} },
    });
    for (const path of ['/', '/files/a.b.json', '/2.0/me/file/x'])
      expect((await send(`/new${path}`)).body.url).toBe(path);
    expect((await send('/new/jobs/7:cancel', { method: 'POST' })).body.url).toBe('/jobs/7:cancel');
    expect((await api.callPluginApi('GET /old/pets', { tags: ['a', 'b'] })).url).toBe(
      '/pets?tags=a%2Cb',
    );

    const { body: document, text } = await send('/api/v1/openapi.json');
    const { paths, components } = document;
    const follow = ({ $ref }) => components.schemas[$ref.split('/').at(-1)];
    const resultOf = (path: string) =>
      follow(paths[path].get.responses[200].content['application/json'].schema);
    const pet = follow(resultOf('/new/pets').oneOf[0]);
    expect([
      Object.keys(resultOf('/old/pets').properties),
      pet.properties.name.type,
      pet.example,
    ]).toEqual([['legs'], ['string', 'null'], { $ref: 'only data' }]);
    expect([
      follow(pet.properties.default),
      follow({ $ref: resultOf('/new/pets').discriminator.mapping.Pet }),
      follow(resultOf('/new/2.0/{owner}/file/*')),
    ]).toEqual([pet, pet, resultOf('/new/pets')]);
    expect(paths['/new/files/{name}.json'].get.responses[200].links.back.operationId).toBe(
      paths['/new/pets'].get.operationId,
    );
    expect(
      ['/old/pets', '/new/pets'].map(
        (path) => components.securitySchemes[Object.keys(paths[path].get.security[0])[0]].type,
      ),
    ).toEqual(['apiKey', 'http']);
    expect(text).not.toMatch(/elsewhere.invalid|Unused/);
    delete pet.example; // The validator would take it for a reference.
    await expectValidDocument(document);
  });

  test('a reference to another URL or file is never followed, and an unusable operation is skipped by name', async () => {
    const [logs, outside] = [captureLogs(), await startUpstream({})];
    const { url } = await startUpstream(
      documentOf({
        'GET /schema': giving({ $ref: `${outside.url}/a.json` }),
        'GET /parameter': { parameters: [{ $ref: 'file:///a.json' }] },
        'GET /a/../b': {},
      }),
    );
    const { status, send } = await startProxy({ proxyUrls: [url] });
    expect([await status('/schema'), await status('/parameter'), outside.state.requests]).toEqual([
      200,
      404,
      [],
    ]);
    expect((await send('/api/v1/openapi.json')).text).not.toContain('a.json');
    expect(logs.text()).toMatch(
      /GET \/parameter has a parameter .* skipped[^]*GET \/a\/..\/b has a path/,
    );
  });

  test('one over 20 MB is refused by name', async () => {
    const logs = captureLogs();
    const { url } = await startUpstream(
      documentOf({ 'GET /a': { description: 'x'.repeat(21 * 1024 * 1024) } }),
    );
    const { status } = await startProxy({ proxyUrls: [url] });
    await expect
      .poll(logs.text)
      .toContain(
        `Upstream ${url}: the document at /openapi.json is refused: it is larger than 20 MB`,
      );
    expect(await status('/a')).toBe(404);
  });
});

describe('awkward upstreams', () => {
  test('odd component names neither pollute prototypes nor break our document', async () => {
    const components = JSON.parse(
      '{"__proto__":{"polluted":{"type":"string"}},"schemas":{"Top10%":{"type":"string"}}}',
    );
    const { url } = await startUpstream(
      documentOf(
        {
          'GET /a': giving({ $ref: '#/components/__proto__/polluted' }),
          'GET /b': giving(ref('Top10%')),
        },
        { components },
      ),
    );
    await expectValidDocument(
      (await (await startProxy({ proxyUrls: [url] })).send('/api/v1/openapi.json')).body,
    );
    expect('polluted' in {}).toBe(false);
  });

  test('a catch-all at the first place does not hide the document, and calls by name reach odd operations', async () => {
    const document = documentOf({
      'POST /my%20doc': {
        parameters: [{ name: 'model', in: 'query' }],
        requestBody: { content: { 'application/json': {} } },
      },
    });
    const { url } = await startServer((request, response) =>
      response
        .setHeader('content-type', 'Application/JSON')
        .end(JSON.stringify(request.url === '/openapi.json' ? document : { url: request.url })),
    );
    expect(
      await (
        await startProxy({ proxyUrls: [url] })
      ).api.callPluginApi('/my%20doc', { model: {}, 'query.model': 'x' }),
    ).toEqual({ url: '/my%20doc?model=x' });
  });

  test('a raw stream of a FrameX upstream gives its text', async () => {
    @Plugin({ name: 'raw', version: '1' })
    class Raw {
      @OnRequest('/raw', { stream: true, rawResponse: true }) *raw() {
        yield 'hello';
      }
    }
    const second = await startApp({ plugins: [Raw] });
    for (const { api } of [second, await startProxy({ proxyUrls: [second.url] })]) {
      expect(await collect(await api.callPluginApi('/api/v1/raw'))).toEqual([
        { event: 'message_chunk', data: { content: 'hello' } },
      ]);
    }
  });
});

test('a proxy that is not enabled, and a key rule for no path, are warnings', async () => {
  const [logs, { url }] = [captureLogs(), await startUpstream(documentOf(['GET /a']))];
  await startProxy({ proxyUrls: [url] }, { server: { enableProxy: false } });
  await startProxy({
    proxyUrls: { [url]: { prefix: 'p' } },
    auth: { rules: { '/p/a': ['k'], '/openapi.json': ['k'] } },
  });
  expect(logs.lines.filter((line) => line.startsWith('warn'))).toEqual([
    expect.stringContaining('Set server.enable_proxy'),
    expect.stringContaining('"/p/a" in plugins.proxy.auth.rules matches no path'),
  ]);
});
