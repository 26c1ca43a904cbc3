import fc from 'fast-check';
import { CallUser, OnRequest, Plugin } from 'framex';
import { exportSPKI, generateKeyPair, importJWK, SignJWT, UnsecuredJWT } from 'jose';
import { OAuth2Server } from 'oauth2-mock-server';
import { describe, expect, onTestFinished, test } from 'vitest';
import { captureLogs, startApp } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { expectValidDocument } from '../support/openapi.js';
import { fixture, startService } from '../support/process.js';
import { CHROMIUM, NATS, openPage } from '../support/programs.js';
import { spellingsOf } from '../support/spellings.js';
import { documentOf, startProxy, startServer, startUpstream } from '../support/upstream.js';

const reached: string[] = [];

@Plugin({ name: 'shop', version: '1' })
class ShopPlugin {
  @OnRequest('/orders/{id}') order(@CallUser() user) {
    reached.push('orders');
    return user?.sub ?? 'a key';
  }
  @OnRequest('/orders/admin') admin() {
    reached.push('admin');
  }
  @OnRequest('/me') me(@CallUser() user) {
    reached.push('me');
    return user;
  }
  @OnRequest('/keys') keys() {
    reached.push('keys');
  }
  @OnRequest() inner(@CallUser() user) {
    return user.sub;
  }
}

const rules = {
  '/api/v1/orders/*': { scopes: ['orders'], keys: ['service-key'] },
  '/api/v1/orders/admin': { scopes: ['orders', 'admin'] },
  '/api/v1/me': { scopes: [] },
  '/api/v1/keys': ['service-key'],
};
const bearerOf = (token: string) => ({ headers: { authorization: `Bearer ${token}` } });
const now = () => Math.floor(Date.now() / 1000);

async function startProvider() {
  const provider = new OAuth2Server();
  const first = await provider.issuer.keys.generate('RS256');
  await provider.start(0, '127.0.0.1');
  onTestFinished(async () => void (provider.listening && (await provider.stop())));
  const url = `http://127.0.0.1:${provider.address().port}`;
  const token = (claims = {}, kid = first.kid) =>
    provider.issuer.buildToken({
      kid,
      scopesOrTransform: (_, payload) =>
        Object.assign(payload, { sub: 'ada', aud: 'shop', scope: 'orders' }, claims),
    });
  return {
    provider,
    first,
    url,
    token,
    bearer: { jwksUrl: `${url}/jwks`, issuer: provider.issuer.url, audience: 'shop' },
  };
}

async function start(more = {}) {
  const started = await startProvider();
  return {
    ...started,
    providerUrl: started.url,
    ...(await startApp({
      plugins: [ShopPlugin],
      settings: { auth: { rules, bearer: started.bearer }, ...more },
    })),
  };
}

describe('against an OAuth server', () => {
  test('a token from its endpoint opens a rule, as a listed key does, and its claims are the user', async () => {
    const { providerUrl, data, status } = await start();
    const granted = await fetch(`${providerUrl}/token`, {
      method: 'POST',
      body: new URLSearchParams({
        grant_type: 'client_credentials',
        scope: 'orders other',
        aud: 'shop',
      }),
    });
    const options = bearerOf((await granted.json()).access_token);
    expect(await data('/api/v1/me', options)).toMatchObject({ aud: 'shop', scope: 'orders other' });
    expect([
      await status('/api/v1/orders/1', options),
      await data('/api/v1/orders/1', { headers: { authorization: 'service-key' } }),
    ]).toEqual([200, 'a key']);
    expect([
      await status('/api/v1/keys', options),
      await status('/api/v1/me', { headers: { authorization: 'service-key' } }),
    ]).toEqual([401, 401]);
  });

  test('every kind of bad token is a 401 that says why and quotes nothing', async () => {
    const logs = captureLogs();
    const { token, send, first, bearer } = await start();
    const claims = { sub: 'ada', aud: 'shop', iss: bearer.issuer, scope: 'orders' };
    const stranger = await generateKeyPair('RS256');
    const publicKey = Buffer.from(
      await exportSPKI(
        (await importJWK({ kty: 'RSA', n: first.n, e: first.e }, 'RS256', {
          extractable: true,
        })) as CryptoKey,
      ),
    );
    const good = (await token()).split('.');
    const cases = [
      ['has expired', await token({ exp: now() - 1 })],
      ['is not valid yet', await token({ nbf: now() + 60 })],
      ['another issuer', await token({ iss: 'https://other.example.com' })],
      ['another audience', await token({ aud: 'other' })],
      ['another audience', await token({ aud: undefined })],
      [
        'signed',
        await new SignJWT(claims)
          .setProtectedHeader({ alg: 'HS256', kid: first.kid })
          .sign(publicKey),
      ],
      ['signed', new UnsecuredJWT(claims).encode()],
      [
        'signed',
        await new SignJWT(claims)
          .setProtectedHeader({ alg: 'RS256', kid: 'unknown' })
          .sign(stranger.privateKey),
      ],
      [
        'signed',
        await new SignJWT(claims)
          .setProtectedHeader({ alg: 'RS256', kid: first.kid })
          .sign(stranger.privateKey),
      ],
      [
        'signed',
        [
          good[0],
          Buffer.from(JSON.stringify({ ...claims, sub: 'root' })).toString('base64url'),
          good[2],
        ].join('.'),
      ],
      ['signed', 'service-key'],
    ];
    for (const [reason, bad] of cases) {
      const { body, headers, text } = await send('/api/v1/orders/1', bearerOf(bad));
      expect([body.status, body.message, headers.get('www-authenticate')]).toEqual([
        401,
        expect.stringContaining(reason),
        'Bearer error="invalid_token"',
      ]);
      expect(text + logs.text()).not.toContain(bad);
    }
    const challenge = async (path) => (await send(path)).headers.get('www-authenticate');
    expect([await challenge('/api/v1/me'), await challenge('/api/v1/keys')]).toEqual([
      'Bearer',
      'APIKey',
    ]);
  });

  test.each([
    [{ scope: 'admin orders' }, 200],
    [{ scope: undefined, scp: ['orders', 'admin'] }, 200],
    [{ scope: undefined, scp: 'orders admin' }, 200],
    [{ scope: 'orders' }, 403],
    [{ scope: 'orders administrator' }, 403],
    [{ scope: undefined }, 403],
  ])('%j gives %i for two scopes', async (claims, expected) => {
    const { token, send } = await start();
    const { status, body, headers } = await send(
      '/api/v1/orders/admin',
      bearerOf(await token(claims)),
    );
    expect([status, body.code, headers.get('www-authenticate')]).toEqual(
      expected === 200
        ? [200, undefined, null]
        : [403, 'SCOPE_MISSING', 'Bearer error="insufficient_scope", scope="orders admin"'],
    );
  });

  test('a new key works at once, a retired one stops, and unknown ones do not flood the provider', async () => {
    const { provider, url, token, bearer, first } = await startProvider();
    const jwks = { fetches: 0, retired: '' };
    const counting = await startServer(async (_, response) => {
      jwks.fetches++;
      const { keys } = await (await fetch(`${url}/jwks`)).json();
      response.end(JSON.stringify({ keys: keys.filter(({ kid }) => kid !== jwks.retired) }));
    });
    const { status } = await startApp({
      plugins: [ShopPlugin],
      settings: { auth: { rules, bearer: { ...bearer, jwksUrl: counting.url } } },
    });
    const old = bearerOf(await token());
    expect(await status('/api/v1/me', old)).toBe(200);

    const { kid } = await provider.issuer.keys.generate('ES256');
    jwks.retired = first.kid;
    expect([await status('/api/v1/me', bearerOf(await token({}, kid))), jwks.fetches]).toEqual([
      200, 2,
    ]);
    expect(await Promise.all(Array.from({ length: 30 }, () => status('/api/v1/me', old)))).toEqual(
      Array(30).fill(401),
    );
    expect(jwks.fetches).toBeLessThan(8);
  });

  test('a token with no key id is tried with each key', async () => {
    const { provider, bearer, status } = await start();
    const key = await importJWK(await provider.issuer.keys.generate('RS256'));
    const token = await new SignJWT({ aud: 'shop', iss: bearer.issuer, exp: now() + 60 })
      .setProtectedHeader({ alg: 'RS256' })
      .sign(key);
    expect(await status('/api/v1/me', bearerOf(token))).toBe(200);
  });

  test('with the provider down a token gets 503, and a key still works', async () => {
    const logs = captureLogs();
    const { provider, token, send, status } = await start();
    const options = bearerOf(await token());
    await provider.stop();
    expect((await send('/api/v1/orders/1', options)).body).toMatchObject({
      status: 503,
      code: 'JWKS_UNAVAILABLE',
    });
    expect([
      await status('/api/v1/orders/1', { headers: { authorization: 'service-key' } }),
      logs.text(),
    ]).toEqual([200, expect.stringContaining('ECONNREFUSED')]);
  });

  test('no spelling of a path reaches a handler without its own scopes', async () => {
    const { token, raw } = await start();
    const opens = new Map([
      ['none', []],
      ['service-key', ['orders', 'keys']],
      [`Bearer ${await token({ scope: '' })}`, ['me']],
      [`Bearer ${await token()}`, ['me', 'orders']],
      [`Bearer ${await token({ scope: 'admin' })}`, ['me']],
    ]);
    let admitted = 0;
    reached.length = 0;
    await fc.assert(
      fc.asyncProperty(
        spellingsOf('/api/v1/orders/7', '/api/v1/orders/admin', '/api/v1/me', '/api/v1/keys'),
        fc.constantFrom('GET', 'HEAD'),
        fc.constantFrom(...opens.keys()),
        async (path, method, authorization) => {
          await raw(path, { method, headers: { authorization } });
          admitted += reached.length;
          expect(
            reached.splice(0).filter((name) => !opens.get(authorization)!.includes(name)),
          ).toEqual([]);
        },
      ),
      { numRuns: 1000 },
    );
    expect(admitted).toBeGreaterThan(10);
  });

  test('a token for us goes to no upstream, and one that no rule took does', async () => {
    const { token, bearer } = await startProvider();
    const upstream = await startUpstream(documentOf(['GET /ours', 'GET /theirs']));
    const { send } = await startProxy(
      { proxyUrls: [upstream.url] },
      { auth: { bearer, rules: { '/ours': { scopes: [] } } } },
    );
    const options = bearerOf(await token());
    for (const path of ['/ours', '/theirs']) await send(path, options);
    expect(upstream.state.requests.map(({ headers }) => headers.authorization)).toEqual([
      undefined,
      options.headers.authorization,
    ]);
  });

  test('the user of a token for /mcp reaches a tool that has no route', async () => {
    const { token, bearer } = await startProvider();
    const { send } = await startApp({
      plugins: [ShopPlugin],
      settings: {
        mcp: { enable: true, expose: ['shop.*', '/api/v1/me'] },
        auth: { bearer, rules: { '/mcp': { scopes: [] } } },
      },
    });
    const headers = {
      ...bearerOf(await token()).headers,
      accept: 'application/json, text/event-stream',
    };
    const call = async (name) =>
      (
        await send('/mcp', {
          json: { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name } },
          headers,
        })
      ).body.result;
    expect([
      (await call('shop_ShopPlugin_inner')).content[0].text,
      (await call('get_me')).structuredContent.sub,
    ]).toEqual(['ada', 'ada']);
  });

  test.skipIf(!NATS)('from config.toml, the claims reach a replica', async () => {
    const { token, bearer } = await startProvider();
    const cwd = folderWith({
      'config.toml': `[auth.bearer]\njwks_url = "${bearer.jwksUrl}"\nissuer = "${bearer.issuer}"\naudience = "shop"\n[auth.rules]\n"/api/v1/*" = { scopes = ["orders"], keys = ["a"] }`,
    });
    const { data, status } = await startService(
      ['--use-cluster', '--load-plugins', fixture('shop/provider')],
      { cwd },
    );
    expect([
      await data('/api/v1/whoami', bearerOf(await token())),
      await status('/api/v1/whoami'),
    ]).toEqual([expect.objectContaining({ sub: 'ada' }), 401]);
  });

  test.skipIf(!CHROMIUM)('Swagger\'s "Authorize" takes a token', async () => {
    const [{ url, token, send }, { page, errors }] = await Promise.all([start(), openPage()]);
    const { body: document } = await send('/api/v1/openapi.json');
    await expectValidDocument(document);
    expect(
      ['/orders/{id}', '/me', '/keys'].map((path) => document.paths[`/api/v1${path}`].get.security),
    ).toEqual([
      [{ APIKeyHeader: [] }, { BearerToken: ['orders'] }],
      [{ BearerToken: [] }],
      [{ APIKeyHeader: [] }],
    ]);

    await page.goto(`${url}/docs`);
    await page.getByRole('button', { name: 'Authorize', exact: true }).click();
    const form = page.locator('.auth-container', { hasText: 'BearerToken' });
    await form.locator('input').fill(await token({ sub: 'from-the-browser' }));
    await form.locator('button.authorize').click();
    await form.locator('.btn-done').click();
    const me = page.locator('#operations-shop-get_api_v1_me');
    await me.locator('.opblock-summary-control').click();
    await me.getByRole('button', { name: 'Try it out' }).click();
    await me.getByRole('button', { name: 'Execute' }).click();
    await me.locator('.live-responses-table').getByText('from-the-browser').waitFor();
    expect(errors).toEqual([]);
  });
});

test('a secret checks HMAC tokens alone, within the clock tolerance', async () => {
  const secret = 'a secret of this test, long enough';
  const { status } = await startApp({
    plugins: [ShopPlugin],
    settings: { auth: { rules, bearer: { secret, clockTolerance: 30 } } },
  });
  const sign = async (alg, key, exp = now() - 5) =>
    status(
      '/api/v1/me',
      bearerOf(await new SignJWT({ exp }).setProtectedHeader({ alg }).sign(key)),
    );
  expect([
    await sign('HS256', Buffer.from(secret)),
    await sign('HS256', Buffer.from(secret), now() - 60),
    await sign('HS256', Buffer.from(`${secret}!`)),
    await sign('RS256', (await generateKeyPair('RS256')).privateKey),
  ]).toEqual([200, 401, 401, 401]);
});

test.each([
  [{ rules }, 'has scopes, but nothing can check a token'],
  [{ rules, bearer: { issuer: 'a' } }, 'either jwks_url or secret'],
  [{ rules: { '/a': { scope: ['a'] } } }, 'Did you mean "scopes"'],
  [{ rules: { '/a': { scopes: ['a b'] } } }, 'a scope, with no space'],
])('%j fails the boot', async (auth, message) => {
  await expect(startApp({ settings: { auth } as any })).rejects.toThrow(message);
});
