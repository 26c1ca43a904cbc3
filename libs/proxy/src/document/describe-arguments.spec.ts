import { expect, test } from 'vitest';
import { buildRequest } from '#openapi';
import { describeDocument } from './describe-document.js';

const VALUES = { string: 'blue', array: ['blue', 'black'], object: { R: 100, G: 200 } };

async function requestOf(item: object, args: object, rest: object = { openapi: '3.0.3' }) {
  const path = JSON.stringify(item).includes('"in":"path"') ? '/x/{color}' : '/x';
  const { apis } = await describeDocument(JSON.stringify({ ...rest, paths: { [path]: item } }));
  return buildRequest(apis[0], { ...args });
}

async function spelled(parameter: object, color: unknown) {
  const { path, query, headers } = await requestOf(
    { get: { parameters: [{ name: 'color', ...parameter }] } },
    { color },
  );
  return decodeURIComponent(path.slice(3) + query.slice(1)) || (headers.color ?? headers.cookie);
}

// The table "Style Examples" of OpenAPI 3.0.4, for a string, an array and an object.
test.each([
  ['path', 'matrix', false, [';color=blue', ';color=blue,black', ';color=R,100,G,200']],
  ['path', 'matrix', true, [';color=blue', ';color=blue;color=black', ';R=100;G=200']],
  ['path', 'label', false, ['.blue', '.blue,black', '.R,100,G,200']],
  ['path', 'label', true, ['.blue', '.blue.black', '.R=100.G=200']],
  ['path', undefined, undefined, ['blue', 'blue,black', 'R,100,G,200']],
  ['path', 'simple', true, ['blue', 'blue,black', 'R=100,G=200']],
  ['header', undefined, undefined, ['blue', 'blue,black', 'R,100,G,200']],
  ['header', 'simple', true, ['blue', 'blue,black', 'R=100,G=200']],
  ['query', 'form', false, ['color=blue', 'color=blue,black', 'color=R,100,G,200']],
  ['query', undefined, undefined, ['color=blue', 'color=blue&color=black', 'R=100&G=200']],
  ['query', 'spaceDelimited', false, ['color=blue', 'color=blue black', 'color=R 100 G 200']],
  ['query', 'pipeDelimited', false, ['color=blue', 'color=blue|black', 'color=R|100|G|200']],
  [
    'query',
    'deepObject',
    true,
    ['color=blue', 'color[]=blue&color[]=black', 'color[R]=100&color[G]=200'],
  ],
  ['cookie', 'form', false, ['color=blue', 'color=blue%2Cblack', 'color=R%2C100%2CG%2C200']],
])('in the %s, style %s, explode %s', async (place, style, explode, expected) => {
  const all = Object.entries(VALUES).map(([type, value]) =>
    spelled({ in: place, style, explode, schema: { type } }, value),
  );
  expect(await Promise.all(all)).toEqual(expected);
});

test.each([
  [{ schema: { type: 'object', nullable: true } }, VALUES.object, 'R=100&G=200'],
  [
    { schema: { nullable: true, allOf: [{ properties: { R: {} } }] } },
    VALUES.object,
    'R=100&G=200',
  ],
  [
    { content: { 'application/json': { schema: { type: 'array' } } } },
    VALUES.array,
    'color=["blue","black"]',
  ],
  [{ content: { 'application/json': { schema: { type: 'string' } } } }, 'blue', 'color="blue"'],
])('a query parameter of %j', async (parameter, value, expected) => {
  expect(await spelled({ in: 'query', ...parameter }, value)).toBe(expected);
});

test.each([
  [{ explode: false, schema: { type: 'array' } }, ['a,b'], 'split it there'],
  [{ schema: { type: 'array' } }, [{ a: 1 }], 'only text, numbers'],
  [{ schema: { type: 'array' } }, [null], 'only text, numbers'],
  [{ schema: { type: 'array', default: ['a'] } }, [], 'read as left out'],
  [{ schema: { type: 'object' } }, { a: { b: 1 } }, 'only text, numbers'],
  [{ schema: { type: 'string', nullable: true } }, ['a'], 'valid string'],
  [{ schema: { type: 'string' } }, Buffer.from([255]), 'not bytes'],
])('%j refuses %j', async (parameter, value, reason) => {
  await expect(spelled({ in: 'query', ...parameter }, value)).rejects.toThrow(reason);
});

const bodyOf = async (content: object, args: object) =>
  (await requestOf({ post: { requestBody: { required: true, content } } }, args)).body?.toString();
const FORM = 'application/x-www-form-urlencoded';

test.each([
  [
    {
      [FORM]: {
        schema: { properties: { a: { type: 'array' }, b: { type: 'object' } } },
        encoding: { a: { explode: false }, b: { style: 'deepObject' } },
      },
    },
    { a: [1, 2], b: { c: 3 } },
    'a=1%2C2&b%5Bc%5D=3',
  ],
  [
    {
      [FORM]: {
        schema: { oneOf: [{ allOf: [{ properties: { a: {} } }] }, { properties: { b: {} } }] },
      },
    },
    { a: 1 },
    'a=1',
  ],
  [{ [FORM]: { schema: { type: 'object' } } }, { model: { a: 1 } }, 'a=1'],
  [{ 'application/json': {} }, { model: null }, 'null'],
  [{ 'application/x-ndjson': {} }, { model: [1, { a: 2 }] }, '1\n{"a":2}\n'],
])('a body of %j', async (content, args, expected) => {
  expect(await bodyOf(content, args)).toBe(expected);
});

test('an object is not sent as XML', async () => {
  await expect(bodyOf({ 'application/xml': {} }, { model: {} })).rejects.toThrow(
    'takes application/xml',
  );
});

test('Swagger 2: a body on the path, shared form fields, and lists', async () => {
  const list = (name: string, place: string, collectionFormat?: string) => ({
    name,
    in: place,
    type: 'array',
    items: { type: 'string' },
    collectionFormat,
  });
  const rest = {
    swagger: '2.0',
    parameters: { a: list('a', 'formData'), b: list('b', 'formData', 'multi') },
  };
  const onPath = await requestOf(
    { post: {}, parameters: [{ name: 'x', in: 'body', schema: {} }] },
    { model: [1] },
    rest,
  );
  const parameters = [
    { $ref: '#/parameters/a' },
    { $ref: '#/parameters/b' },
    list('c', 'query', 'tsv'),
    list('d', 'query'),
  ];
  const form = await requestOf(
    { post: { parameters } },
    { a: [1, 2], b: [3, 4], c: [5, 6], d: [7, 8] },
    rest,
  );
  expect([onPath.body?.toString(), form.body?.toString(), form.query]).toEqual([
    '[1]',
    'a=1%2C2&b=3&b=4',
    '?c=5%096&d=7%2C8',
  ]);
});
