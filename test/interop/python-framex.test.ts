// Against a stand-in that speaks as Python FrameX 0.4.1 does, faults included.
import { json } from 'node:stream/consumers';
import { deflateSync, inflateSync } from 'node:zlib';
import { Injectable, NotFoundException } from '@nestjs/common';
import { Arg, OnProxy, OnRequest, Plugin } from 'framex';
import { describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { collect } from '../support/client.js';
import { documentOf, sendJson, startProxy, startUpstream } from '../support/upstream.js';

const REMOTE = '/api/v1/proxy/remote';
const mask = (bytes: Buffer) =>
  Buffer.from(
    bytes.map(
      (byte, index) => byte ^ '01234567890abcdefghijklmnopqrstuvwxyz'.charCodeAt(index % 37),
    ),
  );
const enc = (value: unknown) => mask(deflateSync(JSON.stringify(value))).toString('base64');
const dec = (text: string) => JSON.parse(inflateSync(mask(Buffer.from(text, 'base64'))).toString());
const envelope = (status: number, rest: object) => ({
  status,
  message: 'success',
  timestamp: '2026-01-01 12:00:00',
  ...rest,
});

@Injectable()
class Reports {
  runs = 0;

  @OnProxy({ name: 'reports.build_report', serve: true })
  async build(input: any) {
    this.runs++;
    if (input.month === 'never') throw new NotFoundException('no such month');
    return { ...input, at: new Date(0) };
  }

  @OnProxy()
  async unserved() {}
}

@Plugin({ name: 'reports', version: '1', providers: [Reports] })
class ReportsPlugin {
  constructor(readonly reports: Reports) {}
  @OnRequest('/report') report(@Arg('month') month: string) {
    return this.reports.build({ month });
  }
}

describe("Python's replies, by name", () => {
  const REPLIES = {
    '/ok': [200, envelope(200, { data: { a: 1 } })],
    '/created': [201, envelope(201, { message: 'unexpected code', data: 1 })],
    '/gone': [200, envelope(404, { message: 'thing not found' })],
    '/dup': [200, envelope(409, { message: { code: 'dup' } })],
    '/custom': [200, envelope(1001, { data: 'odd' })],
    '/boom': [500, envelope(500, { message: 'secret kaboom' })],
  };
  const start = async (server = {}) => {
    const upstream = await startUpstream(
      documentOf([...Object.keys(REPLIES), '/stream', '/lines'].map((path) => `GET ${path}`)),
      ({ url }, response) => {
        if (url === '/lines') return void response.end('one');
        if (url !== '/stream') return sendJson(response, REPLIES[url!][1], REPLIES[url!][0]);
        response.writeHead(200, { 'content-type': 'text/event-stream; charset=utf-8' });
        response.end(
          'event: message_chunk\ndata: {"content": "a"}\n\nevent: error\ndata: {"status": 404, "message": "gone"}\n\n',
        );
      },
    );
    return (
      await startProxy({ proxyUrls: [upstream.url], forceStreamApis: ['/lines'] }, { server })
    ).api;
  };

  test('an envelope is unwrapped, and its status counts even under HTTP 200', async () => {
    const api = await start();
    expect([await api.callPluginApi('/ok'), await api.callPluginApi('/created')]).toEqual([
      { a: 1 },
      1,
    ]);
    await expect(api.callPluginApi('/gone')).rejects.toMatchObject({
      status: 404,
      message: 'thing not found',
    });
    await expect(api.callPluginApi('/dup')).rejects.toMatchObject({ status: 409, code: 'dup' });
    await expect(api.callPluginApi('/custom')).rejects.toMatchObject({ status: 502, code: '1001' });
    const { error } = await api.tryPluginApi('/boom');
    expect([error.message, error.getResponse().message]).toEqual([
      'secret kaboom',
      'Internal Server Error',
    ]);
  });

  test('legal_proxy_code makes another status a success', async () => {
    expect(await (await start({ legalProxyCode: [200, 1001] })).callPluginApi('/custom')).toBe(
      'odd',
    );
  });

  test('a stream that the document does not declare is a stream all the same', async () => {
    const api = await start();
    const events = (await api.callPluginApi('/stream'))[Symbol.asyncIterator]();
    expect((await events.next()).value).toEqual({ event: 'message_chunk', data: { content: 'a' } });
    await expect(events.next()).rejects.toMatchObject({ status: 404, message: 'gone' });
    expect(await collect(await api.callPluginApi('/lines'))).toEqual([
      { event: 'message_chunk', data: { content: 'one' } },
    ]);
  });
});

const OPEN = { auth: { rules: { [REMOTE]: 'public' as const } } };

describe('proxy functions', () => {
  const at = '1970-01-01T00:00:00.000Z';
  const via = (url: string, rest = {}) =>
    startProxy(
      { proxyUrls: [url], proxyFunctions: { [`${url}/`]: ['reports.build_report'] }, ...rest },
      OPEN,
      [ReportsPlugin],
    );

  test('run here or on a second service by settings alone, once either way', async () => {
    const second = await startApp({
      plugins: [ReportsPlugin],
      settings: { auth: { rules: { [REMOTE]: ['key'] } } },
    });
    const first = await via(second.url, { auth: { rules: { [REMOTE]: ['key'] } } });
    for (const service of [second, first]) {
      expect(await service.data('/api/v1/report?month=123')).toEqual({ month: '123', at });
      expect((await service.send('/api/v1/report?month=never')).body).toMatchObject({
        status: 404,
        message: 'no such month',
      });
    }
    expect([first.app.get(Reports).runs, second.app.get(Reports).runs]).toEqual([0, 4]);
  });

  test('are asked for as Python expects, and its models and errors are understood', async () => {
    const asked: unknown[] = [];
    const python = await startUpstream(
      documentOf([`POST ${REMOTE}`]),
      async (request, response) => {
        const { func_name: name, data } = (await json(request)) as any;
        asked.push([dec(name), dec(data)]);
        const model = {
          __type__: 'dynamic_obj',
          __module__: 'os',
          __class__: 'system',
          data: { x: 1 },
        };
        sendJson(
          response,
          dec(data).month === 'may'
            ? envelope(200, { data: enc([model]) })
            : envelope(404, { message: 'remote not found' }),
        );
      },
    );
    const { data, status, app } = await via(python.url);
    expect([
      await data('/api/v1/report?month=may'),
      await status('/api/v1/report?month=x'),
    ]).toEqual([[{ x: 1 }], 404]);
    expect([asked, app.get(Reports).runs]).toEqual([
      [
        ['reports.build_report', { month: 'may' }],
        ['reports.build_report', { month: 'x' }],
      ],
      0,
    ]);
  });

  test("answer Python's request, and refuse what is not served, not encoded or too large", async () => {
    const { send } = await startApp({
      plugins: [ReportsPlugin],
      settings: { ...OPEN, server: { maxBodySize: 10_000 } },
    });
    const ask = (name: string, data: string) =>
      send(REMOTE, { json: { func_name: enc(name), data } });
    expect(dec((await ask('reports.build_report', enc({ month: 'é' }))).data)).toEqual({
      month: 'é',
      at,
    });
    expect([
      (await ask('reports.unserved', enc({}))).status,
      (await ask('reports.build_report', 'AAAA')).status,
    ]).toEqual([404, 422]);
    expect(
      (await ask('reports.build_report', enc({ month: 'x'.repeat(1e6) }))).body.message,
    ).toContain('when decompressed');
  });

  test('need a URL from proxy_urls', async () => {
    await expect(startProxy({ proxyFunctions: { 'http://127.0.0.1:1': ['a'] } })).rejects.toThrow(
      'not in proxy_urls',
    );
  });
});

test("a proxy function's number that JavaScript would round comes as its digits", async () => {
  const data = mask(deflateSync('{"id":9223372036854775807}')).toString('base64');
  const { url } = await startUpstream(documentOf([`POST ${REMOTE}`]), (_, response) =>
    sendJson(response, envelope(200, { data })),
  );
  const service = await startProxy(
    { proxyUrls: [url], proxyFunctions: { [url]: ['reports.build_report'] } },
    OPEN,
    [ReportsPlugin],
  );
  expect(await service.data('/api/v1/report?month=may')).toEqual({ id: '9223372036854775807' });
});
