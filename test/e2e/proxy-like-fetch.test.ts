import { text } from 'node:stream/consumers';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/client.js';
import {
  documentOf,
  OPEN,
  sendJson,
  startProxy,
  startServer,
  startUpstream,
} from '../support/upstream.js';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];
const DOCUMENT = documentOf(METHODS.flatMap((method) => [`${method} /old`, `${method} /new`]));

async function inFrontOf(listener, proxy = {}) {
  const upstream = await startUpstream(DOCUMENT, listener);
  return { upstream, ...(await startProxy({ proxyUrls: [upstream.url], ...proxy }, OPEN)) };
}

describe('a redirect of a call by name', () => {
  /** `/old` redirects, and `arrived` has what came to `/new`. */
  async function redirecting(status: number, location = '/new?a=1', proxy = {}) {
    const arrived: object[] = [];
    const started = await inFrontOf(async (request, response) => {
      const { method, url, headers } = request;
      const body = await text(request);
      if (url === '/old') return response.writeHead(status, { location }).end();
      const names = ['content-type', 'content-language', 'content-digest', 'x-own'];
      arrived.push({ method, url, body, headers: names.map((name) => headers[name]) });
      sendJson(response, 1);
    }, proxy);
    return { ...started, arrived };
  }

  test.each([301, 302, 303, 307, 308])('with %i is followed as fetch does', async (status) => {
    const { api, upstream, arrived } = await redirecting(status);
    const headers = { 'content-language': 'fr', 'content-digest': 'a', 'x-own': 'b' };
    for (const method of METHODS.filter((each) => each !== 'POST' || status !== 301)) {
      const hasBody = !['GET', 'HEAD'].includes(method);
      await fetch(`${upstream.url}/old`, {
        method,
        headers: { ...headers, ...(hasBody && { 'content-type': 'application/json' }) },
        body: hasBody ? '{"a":1}' : undefined,
      });
      await api.callPluginApi(`${method} /old`, hasBody ? { model: { a: 1 } } : {}, { headers });
      const [byFetch, byName] = arrived.splice(0);
      expect.soft(byName, method).toEqual(byFetch);
    }
  });

  test('with 301 fails a POST, and sends nothing more', async () => {
    const { api, arrived } = await redirecting(301);
    await expect(api.callPluginApi('POST /old')).rejects.toMatchObject({
      status: 502,
      message: expect.stringContaining('308'),
      data: { location: '/new?a=1' },
    });
    expect(arrived).toEqual([]);
  });

  test('to an address in UTF-8 is followed as fetch does', async () => {
    const location = Buffer.from('/new?a=é').toString('latin1');
    const { api, upstream, arrived } = await redirecting(302, location);
    await fetch(`${upstream.url}/old`);
    await api.callPluginApi('GET /old');
    expect(arrived).toMatchObject([{ url: '/new?a=%C3%A9' }, { url: '/new?a=%C3%A9' }]);
  });

  test.each([302, 307])('with %i takes no key to another origin', async (status) => {
    let requests = 0;
    const other = await startServer((_, response) => response.end(String(++requests)));
    const location = `${other.url}/new`;
    const { api } = await redirecting(status, location, { auth: { rules: { '/*': ['key'] } } });
    await expect(api.callPluginApi('PUT /old')).rejects.toMatchObject({ data: { location } });
    expect(requests).toBe(0);
  });
});

describe('the reply to a call by name', () => {
  const JSON_TEXT = '{"a":"é"}';
  const latin1 = (bytes: string) => Buffer.from(bytes, 'latin1');
  const answers = (type: string, body: string | Buffer) => (_, response) =>
    response.writeHead(200, { 'content-type': type }).end(body);

  test.each([
    ['gzip', 'gzip', gzipSync(JSON_TEXT)],
    ['deflate', 'deflate', deflateSync(JSON_TEXT)],
    ['two encodings', 'gzip, BR', brotliCompressSync(gzipSync(JSON_TEXT))],
    ['a BOM', 'identity', `\ufeff${JSON_TEXT}`],
  ])('is what fetch reads, with %s', async (_, encoding, body) => {
    const type = 'application/json; charset=iso-8859-1';
    const { api, upstream } = await inFrontOf((_, response) =>
      response.writeHead(200, { 'content-type': type, 'content-encoding': encoding }).end(body),
    );
    expect(await api.callPluginApi('GET /new')).toEqual(
      await (await fetch(`${upstream.url}/new`)).json(),
    );
  });

  test.each([
    ['text/plain; charset="iso-8859-1"', latin1('\xe9'), 'é'],
    ['text/plain; charset="utf-16le"', Buffer.from('ab', 'utf16le'), 'ab'],
    ['text/plain; charset=windows-1252', latin1('\x80'), '€'],
    ['application/json; charset=iso-8859-1', latin1(JSON_TEXT), { a: 'é' }],
  ])('is decoded as %s says', async (type, body, expected) => {
    const { api } = await inFrontOf(answers(type, body));
    expect(await api.callPluginApi('GET /new')).toEqual(expected);
  });

  test('fails if it is JSON in a charset that it does not name', async () => {
    const { api } = await inFrontOf(answers('application/json', latin1(JSON_TEXT)));
    await expect(api.callPluginApi('GET /new')).rejects.toThrow('charset');
  });

  test('is decoded by its charset if it is a stream of text, or fails', async () => {
    const read = async (type: string) => {
      const { api } = await inFrontOf(answers(type, latin1('caf\xe9')), {
        forceStreamApis: ['/new'],
      });
      const events = await collect<any>(await api.callPluginApi('GET /new'));
      return events.map(({ data }) => data.content).join('');
    };
    expect(await read('text/plain; charset=iso-8859-1')).toBe('café');
    await expect(read('text/plain')).rejects.toThrow('charset');
  });
});
