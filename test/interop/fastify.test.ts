import { gzipSync } from 'node:zlib';
import cookie from '@fastify/cookie';
import formbody from '@fastify/formbody';
import multipart from '@fastify/multipart';
import swagger from '@fastify/swagger';
import Fastify from 'fastify';
import qs from 'qs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openApp } from '../support/app.js';
import { clientOf, formOf } from '../support/client.js';
import { proxySettings } from '../support/upstream.js';

const text = { type: 'string' };
const object = (properties: object, rest = {}) => ({ type: 'object', properties, ...rest });
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

async function startFastify(options: object) {
  const app = Fastify({
    ajv: { customOptions: { keywords: ['style'] } },
    routerOptions: { querystringParser: (query) => qs.parse(query) },
  });
  await app.register(swagger, options);
  await app
    .register(cookie)
    .register(formbody)
    .register(multipart, { attachFieldsToBody: 'keyValues' });
  const echo = async ({ params, query, body, headers }) => ({
    params,
    query,
    body,
    key: headers['x-api-key'],
  });
  app.get('/openapi.json', { schema: { hide: true } }, async () => app.swagger());
  app.get(
    '/users/:id',
    {
      schema: {
        params: object({ id: { type: 'integer' } }),
        querystring: object({ tag: { type: 'array', items: text } }),
      },
    },
    echo,
  );
  app.get('/files/*', echo);
  app.post('/untyped', echo);
  app.post(
    '/list',
    { schema: { body: { type: 'array', items: object({ n: { type: 'number' } }) } } },
    echo,
  );
  app.post('/text', { schema: { consumes: ['text/plain'], body: text } }, echo);
  app.get('/zipped', (_, reply) =>
    reply.header('content-encoding', 'gzip').type('application/json').send(gzipSync('{"a":1}')),
  );
  if ('openapi' in options) {
    app.get(
      '/deep',
      {
        schema: {
          querystring: object(
            {
              where: object({
                ids: { type: 'array', items: text },
                range: object({ min: { type: 'integer' } }),
              }),
            },
            { style: 'deepObject' },
          ),
        },
      },
      echo,
    );
    app.post(
      '/form',
      {
        schema: {
          consumes: Object.values(FORM),
          body: object({ a: text }, { additionalProperties: text }),
        },
      },
      echo,
    );
    app.post(
      '/parts',
      {
        schema: {
          consumes: ['multipart/form-data'],
          body: object({ meta: object({ n: { type: 'integer' } }), note: text }),
        },
      },
      echo,
    );
  }
  return { app, url: await app.listen({ port: 0, host: '127.0.0.1' }) };
}

type Case = [name: string, args: object, path: string, request?: object];
const COMMON: Case[] = [
  ['/users/{id}', { id: 7, tag: ['a,b'] }, '/users/7?tag=a,b'],
  ['/files/{*}', { '*': 'a/b c.txt' }, '/files/a/b%20c.txt'],
  ['/untyped', { model: { a: [1, null] } }, '/untyped', { json: { a: [1, null] } }],
  ['/list', { model: [{ n: 1.5 }] }, '/list', { json: [{ n: 1.5 }] }],
  ['/text', { model: 'a\nb' }, '/text', { body: 'a\nb' }],
  ['/zipped', {}, '/zipped'],
];
const OPENAPI: Case[] = [
  [
    '/deep',
    { where: { ids: ['a'], range: { min: 2 } } },
    '/deep?where[ids][]=a&where[range][min]=2',
  ],
  ['/form', { a: 'x y', more: '&' }, '/form', { body: 'a=x+y&more=%26', headers: FORM }],
  [
    '/parts',
    { meta: { n: 1 }, note: 'a\nb' },
    '/parts',
    {
      body: formOf({
        meta: new File(['{"n":1}'], '', { type: 'application/json' }),
        note: new File(['a\nb'], '', { type: 'text/plain' }),
      }),
    },
  ],
];

describe.each([
  ['OpenAPI 3', { openapi: {} }, [...COMMON, ...OPENAPI]],
  ['Swagger 2', { swagger: {} }, COMMON.slice(1)],
])('in front of Fastify with %s', (_, options, cases) => {
  let fastify, ours;
  beforeAll(async () => {
    fastify = await startFastify(options);
    ours = await openApp({ settings: proxySettings({ proxyUrls: [fastify.url] }) });
  });
  afterAll(() => Promise.all([ours?.app.close(), fastify?.app.close()]));

  test.each(cases)(
    '%s parses the same directly, relayed and by name',
    async (name, args, path, request = {}) => {
      const { status, body } = await clientOf(fastify.url).send(path, request);
      expect(status).toBe(200);
      expect((await ours.send(path, request)).body).toEqual(body);
      expect(await ours.api.callPluginApi(name, args)).toEqual(body);
    },
  );

  test('the call option headers reaches it', async () => {
    const call = (headers) => ours.api.callPluginApi('/untyped', { model: 1 }, { headers });
    expect(await call({ 'X-API-Key': 'k' })).toMatchObject({ key: 'k', body: 1 });
    await expect(call({ 'Content-Length': '1' })).rejects.toMatchObject({ status: 422 });
  });
});
