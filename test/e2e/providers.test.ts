// Tokens in the shapes that providers document, against the manual's own samples.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import * as latest from '@modelcontextprotocol/client';
import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { CallUser, OnRequest, Plugin } from 'framex';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { OAuth2Server } from 'oauth2-mock-server';
import { parse } from 'smol-toml';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { captureLogs, startApp } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { PINNED } from '../support/mcp.js';
import { fixture, framex, ROOT, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import {
  documentOf,
  sendJson,
  startProxy,
  startServer,
  startUpstream,
} from '../support/upstream.js';

@Plugin({ name: 'shop', version: '1' })
class Shop {
  @OnRequest('/orders') orders(@CallUser() user) {
    return user.sub;
  }
}

const { privateKey, publicKey } = await generateKeyPair('RS256');
const JWKS = { keys: [{ ...(await exportJWK(publicKey)), kid: 'one' }] };
const FAR = 4_000_000_000;
const ANY = { issuer: 'https://any.example.com', audience: '*' };

async function bearing(claims: object, header = {}) {
  const token = await new SignJWT({ sub: 'ada', exp: FAR, iss: ANY.issuer, ...claims })
    .setProtectedHeader({ alg: 'RS256', kid: 'one', typ: 'JWT', ...header })
    .sign(privateKey);
  return { headers: { authorization: `Bearer ${token}` } };
}

async function start(bearer: object = {}, scopes: string[] = [], settings = {}) {
  const provider = { fetches: 0, isUp: true };
  const { url } = await startServer((_, response) => {
    provider.fetches++;
    sendJson(response, JWKS, provider.isUp ? 200 : 500);
  });
  const app = await startApp({
    plugins: [Shop],
    settings: {
      auth: {
        bearer: { ...('issuer' in bearer ? {} : ANY), ...bearer, jwks_url: url },
        rules: { '/*': { scopes } },
      },
      ...settings,
    } as any,
  });
  const statusFor = async (claims = {}, header = {}) =>
    app.status('/api/v1/orders', await bearing(claims, header));
  return { ...app, provider, statusFor, jwksUrl: url };
}

function sampleOf(provider: string) {
  const page = readFileSync(`${ROOT}docs/tokens.md`, 'utf8');
  const [, toml] = new RegExp(`### ${provider}\n[^]*?\`\`\`toml\n([^]*?)\`\`\``).exec(page)!;
  return (parse(toml) as any).auth.bearer;
}

const TENANT = '11111111-2222-3333-4444-555555555555';
const API = 'aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee';
const AUTH0 = { iss: 'https://example.eu.auth0.com/' };
const ENTRA = { iss: `https://login.microsoftonline.com/${TENANT}/v2.0`, aud: API, tid: TENANT };
const KEYCLOAK = { iss: 'https://id.example.com/realms/shop', azp: 'web' };
const COGNITO = { iss: 'https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_EXAMPLE' };
const ZITADEL = { iss: 'https://example.zitadel.cloud', aud: ['web', '123456789012345678'] };
const zitadelRoles = (roles: string[]) => ({
  'urn:zitadel:iam:org:project:roles': Object.fromEntries(
    roles.map((role) => [role, { '987654321': 'example.zitadel.cloud' }]),
  ),
});

test.each([
  {
    provider: 'Auth0',
    access: (rights) => [
      {
        ...AUTH0,
        aud: ['https://shop.example.com', `${AUTH0.iss}userinfo`],
        azp: 'web',
        scope: 'openid profile',
        permissions: rights,
      },
    ],
    id: { ...AUTH0, aud: 'web', nonce: 'n', permissions: ['orders'] },
  },
  {
    provider: 'Microsoft Entra ID',
    access: (rights) => [
      { ...ENTRA, azp: 'daemon', roles: rights, ver: '2.0' },
      { ...ENTRA, azp: 'web', scp: ['User.Read', ...rights].join(' '), ver: '2.0' },
    ],
    // One registration for the page and the API, so the audience and the roles are the same.
    id: { ...ENTRA, nonce: 'n', roles: ['orders'], ver: '2.0' },
  },
  {
    provider: 'Keycloak',
    access: (rights) => [
      {
        ...KEYCLOAK,
        typ: 'Bearer',
        aud: ['shop', 'account'],
        scope: 'openid',
        realm_access: { roles: rights },
      },
      { ...KEYCLOAK, typ: 'Bearer', aud: 'shop', resource_access: { shop: { roles: rights } } },
    ],
    id: { ...KEYCLOAK, typ: 'ID', aud: 'shop', realm_access: { roles: ['orders'] } },
  },
  {
    provider: 'Amazon Cognito',
    access: (rights) => [
      {
        ...COGNITO,
        token_use: 'access',
        client_id: 'your-app-client-id',
        scope: 'openid',
        'cognito:groups': rights,
      },
    ],
    id: { ...COGNITO, token_use: 'id', aud: 'your-app-client-id', 'cognito:groups': ['orders'] },
  },
  {
    provider: 'Zitadel',
    access: (rights) => [{ ...ZITADEL, jti: 'V2_1', ...zitadelRoles(rights) }],
    id: { ...ZITADEL, azp: 'web', nonce: 'n', ...zitadelRoles(['orders']) },
  },
])(
  "$provider's sample takes its access token, and not its ID token",
  async ({ provider, access, id }) => {
    const logs = captureLogs();
    const { statusFor } = await start(sampleOf(provider), ['orders']);
    for (const claims of access(['orders'])) expect(await statusFor(claims)).toBe(200);
    for (const claims of access(
      ['other', 'no orders'].slice(0, provider.includes('Entra') ? 1 : 2),
    ))
      expect(await statusFor(claims)).toBe(403);
    expect([await statusFor(id), logs.text()]).toEqual([401, expect.not.stringContaining('warn')]);
  },
);

test('a claim of exactly the name comes before a dotted path', async () => {
  const { statusFor } = await start({ scopeClaims: ['a.b', 'https://example.com/app.roles'] }, [
    'x',
  ]);
  expect([
    await statusFor({ a: { b: ['x'] } }),
    await statusFor({ 'a.b': ['y'], a: { b: ['x'] } }),
    await statusFor({ 'https://example.com/app': { roles: 'x y' } }),
    await statusFor({ scope: 'x' }),
  ]).toEqual([200, 403, 200, 403]);
});

test.each([
  [{ exp: true }, {}, 200],
  [{ exp: true }, { exp: undefined }, 401],
  [{ email_verified: true }, { email_verified: false }, 401],
  [{ guest: false }, { guest: false }, 200],
  [{ client_id: ['a', 'b'] }, { client_id: 'b' }, 200],
  [{ client_id: ['a', 'b'] }, { client_id: 'c' }, 401],
  [{ amr: 'mfa' }, { amr: ['pwd', 'mfa'] }, 200],
  [{ 'org.id': 7 }, { org: { id: 7 } }, 200],
  [{ constructor: true }, {}, 401],
])('claims = %j gives a token with %j %i', async (claims, said, status) => {
  expect(await (await start({ claims })).statusFor(said)).toBe(status);
});

test('a token that is typed for another use is refused', async () => {
  const { statusFor } = await start();
  const statuses = (types) => Promise.all(types.map((typ) => statusFor({}, { typ })));
  expect([
    await statuses([undefined, 'JWT', 'at+jwt', 'application/AT+JWT', 'access_token+jwt']),
    await statuses(['logout+jwt', 'application/Logout+JWT', 'secevent+jwt', 'id_token+jwt']),
    await statusFor({ events: { 'http://schemas.openid.net/event/backchannel-logout': {} } }),
  ]).toEqual([Array(5).fill(200), Array(4).fill(401), 401]);
});

test('variables give lists and claims, and framex settings shows them as they were written', async () => {
  const { jwksUrl } = await start();
  const options = {
    cwd: folderWith(),
    env: {
      AUTH__BEARER__JWKS_URL: jwksUrl,
      AUTH__BEARER__ISSUER: '["a", "b"]',
      AUTH__BEARER__AUDIENCE: '["shop","api://shop"]',
      AUTH__BEARER__CLAIMS__TOKEN_USE: 'access',
      AUTH__RULES: '{"/api/*": {"scopes": []}}',
    },
  };
  const { status } = await startService(['--load-builtin-plugins', 'echo'], options);
  const statusFor = async (claims) =>
    status('/api/v1/echo?message=a', await bearing({ iss: 'b', token_use: 'access', ...claims }));
  expect([
    await statusFor({ aud: 'shop' }),
    await statusFor({ aud: 'api://shop' }),
    await statusFor({ aud: 'other' }),
    await statusFor({ aud: 'shop', iss: 'c' }),
    await statusFor({ aud: 'shop', token_use: 'id' }),
  ]).toEqual([200, 200, 401, 401, 401]);
  expect((await framex(['settings'], options)).json()).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ key: 'auth.bearer.audience', value: ['shop', 'api://shop'] }),
      expect.objectContaining({ key: 'auth.bearer.claims.token_use', value: 'access' }),
    ]),
  );
});

test.each([
  [{ audience: [] }, 'a list that is not empty'],
  [{ claims: { realm: { id: 1 } } }, 'Put a dotted name in quotes'],
  [{ scopeClaims: 'roles' }, 'a list, in square brackets'],
])('%j fails the boot', async (bearer, message) => {
  await expect(start(bearer)).rejects.toThrow(message);
});

test('while the provider is down its last keys serve for a day, and it is asked once a second', async () => {
  const logs = captureLogs();
  const { provider, statusFor } = await start();
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const after = async (seconds: number) => {
    vi.setSystemTime(Date.now() + seconds * 1000);
    const statuses = new Set();
    for (let count = 0; count < 10; count++) statuses.add(await statusFor());
    await sleep(100); // A fetch that holds up no token may still be on its way.
    return [...statuses, provider.fetches];
  };
  expect(await after(0)).toEqual([200, 1]);
  provider.isUp = false;
  expect([await after(599), await after(2), await after(23 * 3600), await after(3600)]).toEqual([
    [200, 1],
    [200, 2],
    [200, 3],
    [503, 4],
  ]);
  expect(logs.text()).toContain('The last keys serve');
  provider.isUp = true;
  expect(await after(1)).toEqual([200, 5]);
});

describe('MCP', () => {
  const mcp = { enable: true, expose: ['*'] };

  const SDKS = {
    first: { Client, StreamableHTTPClientTransport, UnauthorizedError, options: {} },
    pinned: { ...latest, options: PINNED },
  };

  test.each([
    ['first', '--no-use-cluster'],
    ['pinned', '--no-use-cluster'],
    ...(NATS
      ? [
          ['first', '--use-cluster'],
          ['pinned', '--use-cluster'],
        ]
      : []),
  ])(
    "the %s SDK's client logs in given only our URL, and again for a tool's scope (%s)",
    async (name, mode) => {
      const sdk = SDKS[name];
      const provider = new OAuth2Server();
      await provider.issuer.keys.generate('RS256');
      await provider.start(0, '127.0.0.1');
      onTestFinished(() => provider.stop());
      const issuer = (provider.issuer.url = `http://127.0.0.1:${provider.address().port}`);
      let asked: URL;
      provider.service.on('beforeTokenSigning', ({ payload }) =>
        Object.assign(payload, { sub: 'ada', aud: 'shop', scope: asked.searchParams.get('scope') }),
      );
      const cwd = folderWith({
        'config.toml': `[mcp]\nenable = true\nexpose = ["/api/v1/whoami", "/api/v1/add"]
[auth.bearer]\njwks_url = "${issuer}/jwks"\nissuer = "${issuer}"\naudience = "shop"
[auth.rules]\n"/*" = { scopes = ["tools"] }\n"/api/v1/add" = { scopes = ["sums"] }`,
      });
      const { url } = await startService([mode, '--load-plugins', fixture('shop/provider')], {
        cwd,
      });

      const kept: any = {};
      const redirectUrl = 'http://127.0.0.1/back';
      const authProvider = {
        redirectUrl,
        clientMetadata: { redirect_uris: [redirectUrl] },
        clientInformation: () => ({ client_id: 'agent' }),
        tokens: () => kept.tokens,
        // A refresh cannot add a scope, and the first SDK would try nothing else.
        saveTokens: (tokens) => void (kept.tokens = { ...tokens, refresh_token: undefined }),
        discoveryState: () => kept.discovery,
        saveDiscoveryState: (state) => void (kept.discovery = state),
        codeVerifier: () => kept.verifier,
        saveCodeVerifier: (verifier) => void (kept.verifier = verifier),
        redirectToAuthorization: (url) => void (asked = url),
      };
      const open = () =>
        new sdk.StreamableHTTPClientTransport(new URL(`${url}/mcp`), { authProvider });
      const logIn = async (transport) => {
        const back = (await fetch(asked, { redirect: 'manual' })).headers.get('location')!;
        await transport.finishAuth(new URL(back).searchParams.get('code')!);
      };
      const [first, second] = [open(), open()];
      const client = new sdk.Client({ name: 'agent', version: '1' }, sdk.options);
      await expect(client.connect(first)).rejects.toThrow(sdk.UnauthorizedError);
      expect([asked!.origin, asked!.searchParams.get('resource')]).toEqual([issuer, `${url}/mcp`]);

      await logIn(first);
      await client.connect(second);
      onTestFinished(() => client.close());
      expect((await client.callTool({ name: 'get_whoami' })).structuredContent).toMatchObject({
        sub: 'ada',
      });

      const add = () => client.callTool({ name: 'get_add', arguments: { a: 1 } });
      await expect(add()).rejects.toThrow(sdk.UnauthorizedError);
      expect(asked!.searchParams.get('scope')).toContain('tools sums');
      await logIn(second);
      expect((await add()).content).toEqual([{ type: 'text', text: '11' }]);
    },
  );

  test("where /mcp is public, a tool's refusal of a token is a challenge, also for a stream", async () => {
    const { jwksUrl } = await start();
    const { url, send } = await startApp({
      plugins: [Shop],
      settings: {
        mcp,
        auth: {
          bearer: { ...ANY, jwksUrl },
          rules: { '/mcp': 'public', '/api/v1/orders': { scopes: ['orders'] } },
        },
      },
    });
    const params = { name: 'get_orders', _meta: { progressToken: 1 } };
    const challenge = async ({ headers = {} } = {}) => {
      const reply = await send('/mcp', {
        json: { jsonrpc: '2.0', id: 1, method: 'tools/call', params },
        headers: { ...headers, accept: 'application/json, text/event-stream' },
      });
      return [reply.status, reply.headers.get('www-authenticate')];
    };
    const metadata = '/.well-known/oauth-protected-resource/mcp';
    const rest = `scope="orders", resource_metadata="${url}${metadata}"`;
    expect([
      await challenge(),
      await challenge(await bearing({ exp: 1 })),
      await challenge(await bearing({ scope: 'other' })),
      await challenge(await bearing({ scope: 'orders' })),
    ]).toEqual([
      [401, `Bearer ${rest}`],
      [401, `Bearer error="invalid_token", ${rest}`],
      [403, `Bearer error="insufficient_scope", ${rest}`],
      [200, null],
    ]);
    expect((await send(metadata)).body.authorization_servers).toEqual([ANY.issuer]);
  });

  test('behind a balancer, each refusal names the metadata at the public URL', async () => {
    const iss = 'https://id.example.com';
    const { send } = await start({ ...ANY, issuer: [iss] }, ['tools'], {
      mcp,
      server: { rootPath: '/shop', trustProxy: true },
    });
    const forwarded = { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'example.com' };
    const challenge = async ({ headers = {} } = {}) =>
      (await send('/shop/mcp', { json: {}, headers: { ...forwarded, ...headers } })).headers.get(
        'www-authenticate',
      );
    const named =
      'resource_metadata="https://example.com/shop/.well-known/oauth-protected-resource/mcp"';
    expect([
      await challenge(),
      await challenge(await bearing({})),
      await challenge(await bearing({ iss })),
    ]).toEqual([
      `Bearer ${named}`,
      `Bearer error="invalid_token", ${named}`,
      `Bearer error="insufficient_scope", scope="tools", ${named}`,
    ]);
    for (const path of [
      '/shop/.well-known/oauth-protected-resource/mcp',
      '/.well-known/oauth-protected-resource/shop/mcp',
    ])
      expect((await send(path, { headers: forwarded })).body).toEqual({
        resource: 'https://example.com/shop/mcp',
        authorization_servers: [iss],
        scopes_supported: ['tools'],
        bearer_methods_supported: ['header'],
      });
  });

  test("the token for /mcp goes to no upstream, though the tool's route has no rule", async () => {
    const { jwksUrl } = await start();
    const upstream = await startUpstream(documentOf(['GET /theirs']));
    const { send } = await startProxy(
      { proxyUrls: [upstream.url] },
      { mcp, auth: { bearer: { ...ANY, jwksUrl }, rules: { '/mcp': { scopes: [] } } } },
    );
    await send('/mcp', {
      json: { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'get_theirs' } },
      headers: { ...(await bearing({})).headers, accept: 'application/json, text/event-stream' },
    });
    expect(upstream.state.requests.map(({ headers }) => headers.authorization)).toEqual([
      undefined,
    ]);
  });
});
