import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createTestApp, readEvents } from 'framex/testing';
import request from 'supertest';

test('plugins from files, the proxy, the docs and the login load under Jest', async () => {
  const document =
    'swagger: "2.0"\ninfo: { title: a, version: "1" }\npaths: { /far: { get: { responses: { 200: { description: ok } } } } }';
  const upstream = createServer(({ url }, response) =>
    response.end(url === '/far' ? 'from afar' : document),
  );
  await new Promise<void>((resolve) => upstream.listen(0, '127.0.0.1', resolve));
  const url = `http://127.0.0.1:${(upstream.address() as AddressInfo).port}`;
  const app = await createTestApp({
    settings: {
      loadPlugins: ['src/cats/cats.plugin.ts'],
      loadBuiltinPlugins: ['echo', 'proxy'],
      server: { enableProxy: true },
      plugins: { proxy: { proxyUrls: [url] } },
      auth: { oauth: { baseUrl: url, appUrl: url, clientId: 'id', clientSecret: 'secret' } },
    },
  });
  const client = request(app.getHttpServer());

  try {
    await client.post('/cats').expect(401);
    await client.post('/api/v1/adopt').set('x-cat', '1').send({ name: 1 }).expect(422);
    await client.get('/far').expect(200, 'from afar');
    await client.get('/docs').expect(302);
    await client.get('/docs-assets/swagger.js').expect(200);
    expect(
      (await readEvents(await client.get('/api/v1/echo_stream?message=a'))).at(-1)?.event,
    ).toBe('finish');
  } finally {
    await app.close();
    upstream.close().closeAllConnections();
  }
}, 60_000);
