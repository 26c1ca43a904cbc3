import { createHmac } from 'node:crypto';
import express from 'express';
import { FramexModule } from 'framex';
import { describe, expect, test } from 'vitest';
import { FormsPlugin } from '../fixtures/transfers/forms.plugin.js';
import { startHost } from '../support/app.js';
import { formOf } from '../support/client.js';
import { inBothModes } from '../support/modes.js';
import { expectValidDocument } from '../support/openapi.js';
import { fixture } from '../support/process.js';

const URL_ENCODED = 'application/x-www-form-urlencoded';
const as = (type: string, body: string) => ({ body, headers: { 'content-type': type } });
const multipart = (query: string) => {
  const body = new FormData();
  for (const [name, value] of new URLSearchParams(query)) body.append(name, value);
  return { body };
};
const FORMS = {
  'a URL-encoded form': (query) => as(URL_ENCODED, query),
  'one with a charset': (query) => ({ body: new URLSearchParams(query) }),
  'a multipart form': multipart,
};
const BASE = { text: 'é +', count: 2 };

inBothModes(
  [fixture('transfers/forms.plugin.ts')],
  { SERVER__MAX_BODY_SIZE: '10000' },
  (service) => {
    const post = (path: string, options = {}) =>
      service.send(`/api/v1/${path}`, { method: 'POST', ...options });
    const faultsOf = async (path, options?) =>
      (await post(path, options)).data.detail.map(({ loc, type }) => `${loc.join('.')} ${type}`);

    describe.each(['dto', 'schema'])('a %s takes', (api) => {
      test.each([
        'application/json',
        'application/json; charset=utf-8',
        'application/cloudevents+json',
      ])('%s', async (type) =>
        expect((await post(api, as(type, JSON.stringify(BASE)))).data).toEqual(BASE),
      );

      test.each(Object.entries(FORMS))('%s', async (_, encode) => {
        for (const [more, expected] of [
          ['token=x&urgent=on', { urgent: true }],
          ['urgent=0&urgent=1', { urgent: true }],
          ['age=&email=', {}],
          ['tags=a', { tags: ['a'] }],
          ['tags=a&tags=b', { tags: ['a', 'b'] }],
          ['tags[]=a&tags[]=b', { tags: ['a', 'b'] }],
          ['channel[id]=7', { channel: { id: 7 } }],
          ['channel={"id":7}', { channel: { id: 7 } }],
        ] as const)
          expect((await post(api, encode(`text=%C3%A9+%2B&count=2&${more}`))).data, more).toEqual({
            ...BASE,
            ...expected,
          });
        const faults = await faultsOf(api, encode('count=many&channel={"id":9007199254740993}'));
        expect(faults.map((fault) => fault.split(' ')[0])).toEqual([
          'body.text',
          'body.count',
          'body.channel.id',
        ]);
        expect((await post(api, encode(`count=1&text=${'a'.repeat(10_000)}`))).status).toBe(413);
      });

      test('a form whose file input is empty', async () => {
        const body = formOf({ text: BASE.text, count: '2', age: new File([], '') });
        expect((await post(api, { body })).data).toEqual(BASE);
      });

      test('a part of JSON for a nested field', async () => {
        const channel = new File(['{"id":7}'], 'blob', { type: 'application/json' });
        const body = formOf({ text: BASE.text, count: '2', channel });
        expect((await post(api, { body })).data).toEqual({ ...BASE, channel: { id: 7 } });
      });

      test.each(['text/plain', 'application/xml', URL_ENCODED, 'multipart/form-data; boundary=a'])(
        'no JSON that is sent as %s',
        async (type) =>
          expect((await post(api, as(type, JSON.stringify(BASE)))).body).toMatchObject({
            status: 422,
            message: expect.stringContaining(type.split(';')[0]),
          }),
      );
    });

    test.each(Object.entries(FORMS))(
      'a webhook has both the bytes and the fields of %s',
      async (_, encode) => {
        expect((await post('signed', encode('text=hello&count=1'))).data).toBe(true);
      },
    );

    test.each(Object.entries(FORMS))('each branch of a schema converts %s', async (_, encode) => {
      for (const [api, fields, expected] of [
        ['union', 'type=count&value=1', { type: 'count', value: 1 }],
        ['union', 'type=flag&value=1&also=2', { type: 'flag', value: true, also: 2 }],
        ['union', 'type=text&value=1', { type: 'text', value: '1' }],
        ['intersection', 'a=1&b=on', { a: 1, b: true }],
      ] as const)
        expect((await post(api, encode(fields))).data, fields).toEqual(expected);
    });

    test.each(Object.entries(FORMS))('%s may have no field at all', async (_, encode) => {
      expect((await post('choices', encode(''))).data).toEqual({ news: false });
    });

    test('a schema that wants a File gets one', async () => {
      const attach = (type: string) => ({
        body: formOf({ files: new File(['a,b'], 'é.csv', { type }) }),
      });
      expect((await post('attached', attach('text/csv'))).data).toEqual(['é.csv', 'a,b']);
      expect((await post('attached', attach('text/html'))).status).toBe(422);
    });

    test('the bytes of an empty POST are none', async () => {
      expect([
        (await post('raw')).data,
        (await post('raw', as('application/json', ''))).data,
      ]).toEqual([0, 0]);
    });

    test('what a transform cannot convert is 422', async () => {
      for (const api of ['converted/dto', 'converted/schema']) {
        expect((await post(api, { json: { id: '12' } })).data).toEqual({ id: '12' });
        expect((await post(api, { json: { id: 'abc' } })).status).toBe(422);
      }
      expect((await post('converted/dto', multipart('channel={"id":7}'))).data).toEqual({
        channel: { id: 7 },
      });
      expect(await faultsOf('converted/dto', multipart('channel={'))).toEqual([
        'body.channel value_error',
      ]);
    });

    test('an upload is required, or not, as the docs say', async () => {
      const document = (await service.send('/api/v1/openapi.json')).body;
      await expectValidDocument(document);
      const contentOf = (path) => document.paths[`/api/v1/${path}`].post.requestBody.content;
      const formAt = (path) => {
        const { $ref } = contentOf(path)['multipart/form-data'].schema;
        const { properties, required } = document.components.schemas[$ref.split('/').at(-1)];
        return [Object.keys(properties), required];
      };
      expect(['avatar', 'avatar/optional', 'avatar/both'].map(formAt)).toEqual([
        [
          ['caption', 'avatar'],
          ['caption', 'avatar'],
        ],
        [['avatar'], []],
        [['front', 'others'], []],
      ]);
      for (const options of [multipart('caption=me'), { json: { caption: 'me' } }])
        expect(await faultsOf('avatar', options)).toEqual(['body.avatar missing']);
      expect((await post('avatar/optional', multipart('a=1'))).data).toBe(0);
      expect((await post('avatar/down', multipart('a=1'))).status).toBe(500);
      expect(Object.keys(contentOf('raw'))).toEqual(['application/octet-stream']);
      for (const api of ['dto', 'schema'])
        expect(Object.keys(contentOf(api))).toEqual([
          'application/json',
          URL_ENCODED,
          'multipart/form-data',
        ]);
    });
  },
);

describe("a form is no way around the app's verification of JSON", () => {
  const sign = (bytes) => createHmac('sha256', 'k').update(bytes).digest('hex');
  const verify = ({ headers }, _, bytes) => {
    if (headers['x-signature'] !== sign(bytes)) throw new Error('bad signature');
  };
  const start = (...parsers) =>
    startHost(
      { imports: [FramexModule.forRoot({ plugins: [FormsPlugin], configFile: false })] },
      (app) => {
        for (const parser of parsers) app.use(parser);
      },
    );
  const FIELDS = 'text=a&count=1';

  test.each([
    ['alone', [express.json({ verify })]],
    ['after a parser of forms', [express.urlencoded(), express.json({ verify })]],
  ])('%s', async (_, parsers) => {
    const { send } = await start(...parsers);
    for (const encode of Object.values(FORMS))
      expect((await send('/api/v1/dto', encode(FIELDS))).body.message).toContain(
        'which alone the app verifies',
      );
  });

  test('and passes once it is verified too', async () => {
    const { status } = await start(express.json({ verify }), express.urlencoded({ verify }));
    const signed = (signature) => ({
      body: FIELDS,
      headers: { 'content-type': URL_ENCODED, 'x-signature': signature },
    });
    expect([
      await status('/api/v1/dto', signed(sign(FIELDS))),
      await status('/api/v1/dto', signed('x')),
    ]).toEqual([200, 403]);
  });
});
