import { FramexModule } from 'framex';
import { describe, expect, test } from 'vitest';
import { OrdersPlugin } from '../fixtures/form-orders.js';
import { startHost } from '../support/app.js';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';

const URL_ENCODED = 'application/x-www-form-urlencoded';
/** Each character of `text` is one byte. */
const as = (type: string, text: string) => ({
  headers: { 'content-type': type },
  body: Buffer.from(text, 'latin1'),
});
const part = (parameters: string, content: string, ...headers: string[]) =>
  ['--b', `Content-Disposition: form-data${parameters}`, ...headers, '', content, ''].join('\r\n');
const multipart = (parts: string, end = '--b--\r\n') =>
  as('multipart/form-data; boundary=b', parts + end);
const inCharset = (charset: string) => `Content-Type: text/plain; charset=${charset}`;
const refusal = (advice: string) => ({ status: 422, message: expect.stringContaining(advice) });

inBothModes([fixture('form-orders.ts')], { SERVER__MAX_BODY_SIZE: '3000000' }, (service) => {
  const answerOf = async (path: string, options?) => {
    const { status, body } = await service.send(`/api/v1/${path}`, options);
    return status === 200 ? body.data : { status, message: body.message };
  };
  const asParts = (fields: string) =>
    multipart(
      [...new URLSearchParams(fields)]
        .map(([name, value]) => part(`; name="${name}"`, value))
        .join(''),
    );
  const WAYS = Object.entries({
    'a URL-encoded form for a DTO': (fields) => answerOf('dto', as(URL_ENCODED, fields)),
    'a URL-encoded form for a schema': (fields) => answerOf('schema', as(URL_ENCODED, fields)),
    'a multipart form': (fields) => answerOf('dto', asParts(fields)),
    'a query': (fields) => answerOf(`query?${fields}`),
  });

  describe.each(WAYS)('brackets in %s', (_, send) => {
    test.each([
      ['qty[7]=2&qty[42]=3', { qty: { 7: 2, 42: 3 } }],
      ['qty[0]=2&qty[1]=3', { qty: { 0: 2, 1: 3 } }],
      ['notes[0][a]=1&notes[1][a]=2', { notes: { 0: { a: '1' }, 1: { a: '2' } } }],
      ['tags[7]=2&tags[42]=3', refusal('from 0 with no gap')],
      ['lines[1][sku]=a&lines[2][sku]=b', refusal('from 0 with no gap')],
      ['extra[7]=2&extra[42]=3', { extra: { 7: '2', 42: '3' } }],
      ['extra[1]=b&extra[0]=a', { extra: ['a', 'b'] }],
      ['lines[1][sku]=b&lines[0][sku]=a', { lines: [{ sku: 'a' }, { sku: 'b' }] }],
      ['tags=a&tags[]=b', { tags: ['a', 'b'] }],
      ['qty=&qty[7]=2', { qty: { 7: 2 } }],
      ['extra[constructor]=1', { extra: { constructor: '1' } }],
      ['qty={"1":1}&qty[7]=2', refusal('"qty"')],
      ['tags[]=a&tags[0]=b', refusal('"tags"')],
      ['lines[][sku]=a&lines[][sku]=b', refusal('lines[0][sku]')],
      [`extra${'[a]'.repeat(70)}=1`, refusal('levels of nesting')],
    ])('%s', async (fields, expected) => expect(await send(fields)).toEqual(expected));
  });

  test.each([
    ['a preamble', `Ignore this.\r\n${part('; name=text', 'a')}`, { text: 'a' }],
    ['Latin-1', part('; name=text', '\xe9', inCharset('iso-8859-1')), { text: 'é' }],
    ['a replacement character', part('; name=text', '\xef\xbf\xbd'), { text: '\ufffd' }],
    ['a long field', part('; name=text', 'a'.repeat(2e6)), { text: 'a'.repeat(2e6) }],
    ['base64', part('; name=text', 'w6k=', 'Content-Transfer-Encoding: base64'), { text: 'é' }],
    ['a quote in a name', part('; name="extra[%22]"', 'a'), { extra: { '"': 'a' } }],
    ['undeclared Latin-1', part('; name=text', '\xe9'), refusal('"text"')],
    ['another charset', part('; name=text', '\xb1', inCharset('iso-8859-2')), refusal('UTF-8')],
    ['a euro sign', part('; name=text', '\x80', inCharset('windows-1252')), refusal('UTF-8')],
    ['a name in Latin-1', part('; name="gr\xf6\xdfe"', 'a'), refusal('UTF-8')],
    ['a part with no name', part('', 'a'), refusal('Content-Disposition')],
    ['a broken header', part('; name=tags[]', 'a'), refusal('Content-Disposition')],
    ['its boundary in a field', part('; name=text', 'a\r\n--bc'), refusal('boundary')],
    [
      'quoted-printable',
      part('; name=text', '=C3=A9', 'Content-Transfer-Encoding: quoted-printable'),
      refusal('quoted-printable'),
    ],
    ['1,001 fields', part('; name=tags', 'a').repeat(1001), refusal('1000 fields')],
  ])('a multipart form with %s is taken whole, or refused', async (_, parts, expected) =>
    expect(await answerOf('dto', multipart(parts))).toEqual(expected),
  );

  test.each(['; name=text', '; name=file; filename=a'])(
    'a form that is cut off in the part with "%s" is refused',
    async (parameters) =>
      expect(await answerOf('dto', multipart(part(parameters, 'a'), ''))).toEqual(
        refusal('Unexpected end of form'),
      ),
  );

  test('numbered objects beside an upload keep their keys', async () => {
    const notes = { 0: { a: '1' }, 1: { a: '2' } };
    expect(await answerOf('upload', asParts('notes[0][a]=1&notes[1][a]=2'))).toEqual({ notes });
  });

  test.each([
    ['notes[][a]=1', 'Number the items'],
    ['notes[a]=1&notes=2', 'in one way'],
  ])('%s beside an upload is refused, as in any form', async (fields, advice) => {
    expect(await answerOf('upload', asParts(fields))).toEqual(refusal(advice));
  });

  test("no folder gets into an upload's name by way of base64", async () => {
    const filename = `=?utf-8?B?${btoa('../a')}?=`;
    const parts = part(`; name=file; filename="${filename}"`, 'a');
    expect((await answerOf('upload', multipart(parts))).filename).toBe(filename);
  });

  test('a field beside an upload is refused if its charset cannot be read', async () => {
    const parts = part('; name=text', '\xb1', inCharset('iso-8859-2'));
    expect(await answerOf('upload', multipart(parts))).toEqual(refusal('UTF-8'));
  });

  test.each([
    ['; charset=iso-8859-1', 'text=%E9', { text: 'é' }],
    ['; charset="windows-1252"', 'text=%80', { text: '€' }],
    ['; charset=shift_jis', 'text=%82%A0', { text: 'あ' }],
    ['', 'text=100%+%C3%A9', { text: '100% é' }],
    ['', 'text=caf%E9', refusal('charset')],
    ['', 'text=caf\xe9', refusal('charset')],
    ['; charset=nothing', 'text=a', refusal('charset')],
  ])('a URL-encoded form%s with %s is decoded, or refused', async (charset, text, expected) =>
    expect(await answerOf('dto', as(URL_ENCODED + charset, text))).toEqual(expected),
  );

  test('a URL-encoded form may have 1,000 fields', async () => {
    const post = (count: number) => answerOf('dto', as(URL_ENCODED, 'tags=a&'.repeat(count)));
    expect((await post(1000)).tags).toHaveLength(1000);
    expect(await post(1001)).toEqual(refusal('1000 fields'));
  });

  test('an API that takes only the bytes gets a form whose fields cannot be read', async () => {
    expect(await answerOf('raw', as(URL_ENCODED, 'text=caf%E9'))).toBe('text=caf%E9');
  });

  test('an argument in a query must be UTF-8, and other parameters need not be', async () => {
    expect(await answerOf('query?text=caf%E9')).toEqual(refusal('UTF-8'));
    expect(await answerOf('query?text=%C3%A9&campaign=caf%E9')).toEqual({ text: 'é' });
  });

  test('a query may have more than 1,000 parameters', async () => {
    expect((await answerOf(`query?${'tags=a&'.repeat(1001)}`)).tags).toHaveLength(1001);
  });

  test('JSON in Windows-1252 keeps its euro sign', async () => {
    const json = as('application/json; charset=windows-1252', '{"text":"\x80"}');
    expect(await answerOf('dto', json)).toEqual({ text: '€' });
  });
});

test("a query that a host app's parser cuts short is refused", async () => {
  const { send } = await startHost({
    imports: [FramexModule.forRoot({ plugins: [OrdersPlugin], configFile: false })],
  });
  const get = (count: number) => send(`/api/v1/query?${'tags=a&'.repeat(count)}`);
  expect((await get(1000)).data.tags).toHaveLength(1000);
  expect((await get(1001)).body).toMatchObject(refusal('FramexAdapter'));
});
