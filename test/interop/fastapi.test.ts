import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { findProgram } from '../../scripts/system-programs.js';
import { openApp } from '../support/app.js';
import { type Client, clientOf, collect, formOf } from '../support/client.js';
import { expectValidDocument } from '../support/openapi.js';
import { launch, type Running } from '../support/process.js';
import { proxySettings } from '../support/upstream.js';

const PYTHON = findProgram('fastapi');
const user = { name: 'Ada', address: { city: 'Zürich' } };
const tree = { value: 1, children: [{ value: 2, children: [{ value: 3, children: [] }] }] };
const bytes = Buffer.from(Array.from({ length: 256 }, (_, index) => index));
const file = new File([bytes], 'a.bin', { type: 'image/png' });

describe.skipIf(!PYTHON)('in front of a FastAPI app', () => {
  let uvicorn: Running;
  let direct: Client;
  let ours: Awaited<ReturnType<typeof openApp>>;

  beforeAll(async () => {
    uvicorn = launch(PYTHON, ['-B', '-m', 'uvicorn', 'fastapi_app:app', '--port', '0'], {
      cwd: import.meta.dirname,
    });
    direct = clientOf((await uvicorn.waitFor(/running on (http:\S+)/))[1]);
    ours = await openApp({
      settings: proxySettings({
        proxyUrls: { [direct.url]: { wildcardPaths: ['/files/{path}'] } },
      }),
    });
  });
  afterAll(async () => {
    await ours?.app.close();
    await uvicorn?.stop();
  });

  test.each<[string, object?]>([
    ['/users/me'],
    ['/files/a/b%2Fc%20d.txt'],
    ['/files/'],
    ['/big'],
    ['/users/7'],
    ['/users/x'],
    ['/users/7', { method: 'PUT', json: user }],
    ['/users/7', { method: 'PATCH', json: user.address }],
    ['/users/7', { method: 'DELETE' }],
    ['/users', { json: user }],
    ['/users', { json: {} }],
    ['/users', { body: '{"name":', headers: { 'content-type': 'application/json' } }],
    ['/probe', { method: 'HEAD' }],
    ['/probe', { method: 'OPTIONS' }],
    ['/slugs/caf%C3%A9%20%3F%25'],
    ['/slugs/a.b;c'],
    ['/search/'],
    ['/search/?q=a+b%26&limit=3&tag=x&tag=y&colour=green'],
    ['/search/?colour=blue'],
    ['/search/?q=http://a//b?c'],
    ['/whoami', { headers: { 'x-token': 't', cookie: 'session=s' } }],
    ['/whoami'],
    ['/tree', { json: tree }],
    ['/bulk', { json: [user.address] }],
    ['/login', { body: new URLSearchParams({ username: 'a b', remember: 'true' }) }],
    ['/upload', { body: formOf({ file, note: 'n' }) }],
    ['/uploads', { body: formOf({ files: [file, file] }) }],
    ['/download'],
    ['/text'],
    ['/old'],
    ['/status?code=404'],
    ['/status?code=418'],
    ['/status?code=503'],
    ['/crash'],
    ['/events'],
  ])('%s %j gives the same through us', async (path, options) => {
    const seen = async (client: Client) => {
      const { status, type, bytes: body, headers } = await client.send(path, options);
      return {
        status,
        type,
        body,
        location: headers.get('location'),
        probe: headers.get('x-probe'),
      };
    };
    expect(await seen(ours)).toEqual(await seen(direct));
  });

  test.each<[string, object, unknown]>([
    ['/users/me', {}, { me: true }],
    ['GET /users/{user_id}', { user_id: 7 }, { id: 7 }],
    ['PUT /users/{user_id}', { user_id: 7, model: user }, { id: 7, user: { ...user, age: 18 } }],
    ['PATCH /users/{user_id}', { user_id: 7, model: user.address }, { id: 7, city: 'Zürich' }],
    ['DELETE /users/{user_id}', { user_id: 7 }, null],
    ['/users', { model: user }, { ...user, age: 18 }],
    ['HEAD /probe', {}, null],
    ['OPTIONS /probe', {}, { options: true }],
    ['/slugs/{slug}', { slug: 'café ?#%' }, 'café ?#%'],
    ['/search/', {}, { q: null, limit: 10, tag: [], colour: 'red' }],
    [
      '/search/',
      { q: 'a&b', limit: 0, tag: ['x', 'y'], colour: 'green' },
      { q: 'a&b', limit: 0, tag: ['x', 'y'], colour: 'green' },
    ],
    ['/whoami', { 'x-token': 't', session: 's' }, { token: 't', session: 's' }],
    ['/tree', { model: tree }, tree],
    ['/bulk', { model: [user.address] }, ['Zürich']],
    ['/login', { username: 'a b', remember: true }, { username: 'a b', remember: true }],
    [
      '/upload',
      { file: { content: bytes, filename: 'a.bin', contentType: 'image/png' } },
      { name: 'a.bin', type: 'image/png', md5: 'e2c865db4162bed963bfaa9ef6ac18f0', note: 'none' },
    ],
    ['/uploads', { files: [bytes, Buffer.from('ab')] }, [256, 2]],
    ['/download', {}, bytes],
    ['/text', {}, 'plain é'],
    ['/old', {}, { me: true }],
  ])('%s works by name', async (name, args, result) => {
    expect(await ours.api.callPluginApi(name, args)).toEqual(result);
  });

  test('what it parses by name is what was given', async () => {
    const call = (name, args?) => ours.api.callPluginApi(name, args);
    expect(
      await call('/parsed', { where: { a: [1, 'b'] }, 'x-tag': ['a,b', 'c'], note: 'a b;"é"%20' }),
    ).toEqual({ where: { a: [1, 'b'] }, tags: ['a,b', 'c'], note: 'a b;"é"%20' });
    expect(await call('/files/{path}', { path: 'a/b c?/é.txt' })).toEqual({ path: 'a/b c?/é.txt' });
    expect(await call('/big')).toEqual({ id: '1234567890123456789' });
    expect(await collect(await call('/words'))).toEqual([
      { event: 'message_chunk', data: { content: 'plain words' } },
    ]);
  });

  test('a path without its final slash gets its redirect', async () => {
    const { status, headers } = await ours.send('/search?q=a');
    expect([status, headers.get('location')]).toEqual([
      (await direct.send('/search?q=a')).status,
      '/search/?q=a',
    ]);
  });

  test('an event stream is an iterable by name', async () => {
    expect(await collect(await ours.api.callPluginApi('/events'))).toEqual([
      { event: 'tick', data: { n: 1 } },
      { event: 'message', data: 'plain' },
    ]);
  });

  test.each([
    ['/status', { code: 418 }, { status: 418, message: 'as asked' }],
    [
      '/search/',
      { colour: 'blue' },
      { status: 422, data: { detail: [{ loc: ['query', 'colour'] }] } },
    ],
    ['/whoami', {}, { status: 422, data: { detail: [{ loc: ['header', 'x-token'] }] } }],
    ['/crash', {}, { status: 500 }],
  ])('%s fails by name with its status', async (name, args, error) => {
    await expect(ours.api.callPluginApi(name, args)).rejects.toMatchObject({ api: name, ...error });
  });

  test('its operations join our document', async () => {
    const { body } = await ours.send('/api/v1/openapi.json');
    expect(Object.keys(body.paths)).toEqual(
      expect.arrayContaining(Object.keys((await direct.send('/openapi.json')).body.paths)),
    );
    await expectValidDocument(body);
  });
});
