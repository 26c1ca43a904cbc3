import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { useCassette } from 'framex/testing';
import { expect, test } from 'vitest';
import { openApp } from '../support/app.js';
import { collect } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { documentOf, proxySettings, sendJson, startUpstream } from '../support/upstream.js';

const BODY = { requestBody: { content: { 'application/json': {} } } };
const parameter = (name: string, place: string) => ({
  parameters: [{ name, in: place, required: true, schema: { type: 'string' } }],
});
const DOCUMENT = documentOf({
  'POST /login': BODY,
  'POST /use': BODY,
  'GET /sessions/{id}': parameter('id', 'path'),
  'GET /find': parameter('q', 'query'),
});

/** Runs `session` while it is recorded, and again with the upstream off. */
async function recordAndReplay(listener, session: (call: any) => Promise<unknown>) {
  const file = join(folderWith(), 'cassette.json');
  const upstream = await startUpstream(DOCUMENT, listener);
  const run = async () => {
    const cassette = await useCassette(file);
    const { api, app } = await openApp({ settings: proxySettings({ proxyUrls: [upstream.url] }) });
    try {
      return await session((name, args) => api.callPluginApi(name, args));
    } finally {
      await app.close();
      await cassette.eject();
    }
  };
  const recorded = await run();
  upstream.stop();
  return { recorded, replayed: await run(), kept: readFileSync(file, 'utf8') };
}

test("a reply's token is replaced, and the requests that use it still match", async () => {
  const tokens = { ada: 'ada+s3cr3t:0123456789==', bob: 'bob+s3cr3t:9876543210==' };
  const { recorded, replayed, kept } = await recordAndReplay(
    async (request, response) => {
      const asked = decodeURIComponent(request.url) + (await text(request));
      const who = asked.includes('ada') ? 'ada' : 'bob';
      const isLogin = request.url === '/login';
      sendJson(response, isLogin ? { access_token: tokens[who], expires_in: 60 } : { who });
    },
    async (call) => {
      const ada = await call('/login', { model: { name: 'ada' } });
      const bob = await call('/login', { model: { name: 'bob' } });
      const seen = [ada.expires_in];
      // A replay asks in another order, so that only the token can pick the reply.
      const isReplay = ada.access_token !== tokens.ada;
      for (const { access_token: token } of isReplay ? [bob, ada] : [ada, bob])
        seen.push(
          (await call('/use', { model: { session: token } })).who,
          (await call('/sessions/{id}', { id: token })).who,
          (await call('/find', { q: token })).who,
        );
      return seen.join(' ');
    },
  );
  expect([recorded, replayed]).toEqual([
    '60 ada ada ada bob bob bob',
    '60 bob bob bob ada ada ada',
  ]);
  expect(kept).not.toContain('s3cr3t');
});

test.each([
  ['application/json', '{"a":[{"clientSecret":"s3cr3t"}],"key":"colour","max_tokens":"colour"}'],
  ['application/json', '{"key":"sk-s3cr3t-0123456789","sort_key":"colour"}'],
  ['application/json', '{"next":"https://a.example/?v=colour&signature=s3cr3t"}'],
  ['application/x-www-form-urlencoded', 'access_token=s3cr3t&scope=colour'],
  ['application/xml', '<a><SessionToken>s3cr3t</SessionToken><Key>colour</Key></a>'],
  ['text/event-stream', 'data: {"refresh_token":"s3cr3t","of":"colour"}\n\n'],
])('of the %s %j, only the secret is replaced', async (type, body) => {
  const { kept } = await recordAndReplay(
    (_, response) => response.writeHead(200, { 'content-type': type }).end(body),
    async (call) => {
      const result = await call('/login', { model: {} });
      if (type === 'text/event-stream') await collect(result);
    },
  );
  expect(JSON.parse(kept).exchanges.at(-1).reply.text).toBe(
    body.replace(/(sk-)?s3cr3t[-\d]*/, 'REMOVED-1'),
  );
});
