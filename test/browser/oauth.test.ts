import { SignJWT } from 'jose';
import { OAuth2Server } from 'oauth2-mock-server';
import { describe, expect, onTestFinished, test } from 'vitest';
import { captureLogs, startApp } from '../support/app.js';
import { freePort } from '../support/process.js';
import { CHROMIUM, openPage } from '../support/programs.js';
import { sendJson, startServer } from '../support/upstream.js';
import { createTestApp } from 'framex/testing';
import { clientOf } from '../support/client.js';

const SECRET = 'a secret of more than thirty-two characters';

async function startLogin({ user = { username: 'Ada' } as object, oauth = {}, rules = {} } = {}) {
  const provider = new OAuth2Server();
  await provider.issuer.keys.generate('RS256');
  await provider.start(0, '127.0.0.1');
  onTestFinished(() => void provider.stop());
  const seen = { token: '', verifier: '' };
  provider.service.on('beforeUserinfo', (reply) => (reply.body = user));
  provider.service.on('beforeResponse', (reply, request) =>
    Object.assign(seen, { token: reply.body.access_token, verifier: request.body.code_verifier }),
  );

  const [base, port] = [`http://localhost:${provider.address().port}`, await freePort()];
  const url = `http://127.0.0.1:${port}`;
  const direct = base.replace('localhost', '127.0.0.1');
  const urls = {
    authorizationUrl: `${base}/authorize`,
    tokenUrl: `${direct}/token`,
    userInfoUrl: `${direct}/userinfo`,
  };
  const settings = {
    ...urls,
    clientId: 'client',
    clientSecret: 'client secret',
    appUrl: url,
    jwtSecret: SECRET,
    allowedUsernames: ['ada'],
    ...oauth,
  };
  const app = await createTestApp({
    settings: { loadBuiltinPlugins: ['echo'], auth: { oauth: settings, rules } },
  });
  onTestFinished(() => app.close());
  await app.listen(port, '127.0.0.1');
  const client = clientOf(url);

  /** Goes as far as the provider's redirect back to us. */
  async function begin(path = '/docs') {
    const { headers } = await client.send(path);
    const back = await fetch(headers.get('location')!.replace(base, direct), {
      redirect: 'manual',
    });
    const { pathname, search } = new URL(back.headers.get('location')!);
    return { callback: pathname + search, cookie: headers.getSetCookie()[0].split(';')[0] };
  }
  async function logIn(path?: string) {
    const { callback, cookie } = await begin(path);
    const reply = await client.send(callback, { headers: { cookie } });
    const session = reply.headers.getSetCookie().find((each) => each.startsWith('framex_token='));
    return { ...reply, session, withCookie: { headers: { cookie: session?.split(';')[0] ?? '' } } };
  }
  return { ...client, provider, seen, begin, logIn };
}

const cookieOf = async (secret: string, expires: number | string) =>
  `framex_token=${await new SignJWT({ sub: 'ada' }).setProtectedHeader({ alg: 'HS256' }).setAudience('framex:session').setExpirationTime(expires).sign(Buffer.from(secret))}`;

describe.skipIf(!CHROMIUM)('in a browser', () => {
  test('a visitor to /redoc logs in and lands on /redoc', async () => {
    const { url, seen } = await startLogin();
    const { page } = await openPage();
    await page.goto(`${url}/redoc`);
    await page
      .getByRole('heading', { name: 'Returns the message', exact: false })
      .first()
      .waitFor();

    expect(page.url()).toBe(`${url}/redoc`);
    const [cookie, ...others] = await page.context().cookies(url);
    expect([cookie, others]).toMatchObject([
      { name: 'framex_token', httpOnly: true, sameSite: 'Lax', secure: false },
      [],
    ]);
    expect(Math.round((cookie.expires - Date.now() / 1000) / 3600)).toBe(24);
    expect(
      Object.keys(
        JSON.parse(Buffer.from(cookie.value.split('.')[1], 'base64url').toString()),
      ).sort(),
    ).toEqual(['aud', 'exp', 'iat', 'sub']);
    expect(seen.verifier).toHaveLength(43);
  });

  test('a stranger is told why not', async () => {
    const { url } = await startLogin({ user: { username: 'mallory' } });
    const { page } = await openPage();
    expect((await page.goto(`${url}/docs`))!.status()).toBe(403);
    expect(await page.textContent('body')).toContain('is not in allowed_usernames');
    expect(await page.context().cookies(url)).toEqual([]);
  });
});

describe('the login', () => {
  test('stands before every URL of the document, and a key opens them too', async () => {
    const { status, logIn } = await startLogin({ rules: { '/docs': ['docs-key'] } });
    const { withCookie } = await logIn();
    for (const path of ['/docs', '/redoc', '/api/v1/openapi.json']) {
      const statuses = await Promise.all(
        [
          {},
          withCookie,
          { headers: { authorization: 'docs-key' } },
          { headers: { authorization: 'wrong' } },
        ].map((options) => status(path, options)),
      );
      expect(statuses).toEqual([302, 200, 200, 401]);
    }
    expect([await status('/API/v1/openapi.json'), await status('/api/v1/echo?message=a')]).toEqual([
      401, 200,
    ]);
  });

  test.each([{ login: 'ada' }, { sub: '1', preferred_username: 'ada' }])(
    'knows the user in %j',
    async (user) => {
      expect((await (await startLogin({ user })).logIn()).status).toBe(302);
    },
  );

  test("refuses a state that is missing or another browser's", async () => {
    const { begin, send } = await startLogin();
    const [mine, theirs] = [await begin(), await begin()];
    const renamed = `${theirs.cookie.split('=')[0]}=${mine.cookie.split('=')[1]}`;
    for (const [path, cookie] of [
      [mine.callback.replace(/&state=.*/, ''), mine.cookie],
      [theirs.callback, mine.cookie],
      [theirs.callback, renamed],
      [mine.callback, ''],
      ['/oauth/callback', ''],
    ]) {
      expect((await send(path, { headers: { cookie } })).body).toMatchObject({
        status: 400,
        message: expect.stringContaining('state'),
      });
    }
  });

  test('refuses a forged or expired cookie, and clears it', async () => {
    const { send, status, begin } = await startLogin();
    expect(await status('/docs', { headers: { cookie: await cookieOf(SECRET, '1h') } })).toBe(200);
    const cases = [
      [await cookieOf('another secret', '1h'), 'is not valid'],
      [await cookieOf(SECRET, 1), 'has expired'],
      [`framex_token=${(await begin()).cookie.split('=')[1]}`, 'is not valid'],
    ];
    for (const [cookie, message] of cases) {
      const { body, headers } = await send('/docs', { headers: { cookie } });
      expect([body.status, body.message, headers.get('set-cookie')]).toEqual([
        401,
        expect.stringContaining(message),
        expect.stringContaining('Max-Age=0'),
      ]);
    }
  });

  test('says so when the provider says no, fails or hangs', async () => {
    const { send, logIn, provider } = await startLogin();
    expect((await send('/oauth/callback?error=access_denied')).body).toMatchObject({
      status: 403,
      message: 'The login provider said no (access_denied)',
    });
    provider.service.once('beforeResponse', (reply) => (reply.statusCode = 500));
    expect((await logIn()).body).toMatchObject({
      status: 502,
      message: expect.stringContaining('status 500'),
    });

    const silent = await startServer(() => undefined);
    expect(
      (await (await startLogin({ oauth: { tokenUrl: silent.url } })).logIn()).body,
    ).toMatchObject({ status: 504, message: expect.stringContaining('did not answer') });
  });

  test('returns only to our own origin, with a Secure cookie under https', async () => {
    const { logIn, raw } = await startLogin({ oauth: { appUrl: 'https://api.example.com' } });
    const { headers, session } = await logIn('/docs?next=//evil.example.com');
    expect([headers.get('location'), session]).toEqual([
      'https://api.example.com/docs',
      expect.stringContaining('Secure'),
    ]);
    expect((await raw('//evil.example.com/../docs')).status).toBe(401);
  });

  test.each([
    [false, 401],
    [true, 200],
  ])(
    'with grants_api_access = %s the cookie gets %i from a protected API',
    async (grantsApiAccess, expected) => {
      const { logIn, status } = await startLogin({
        oauth: { grantsApiAccess },
        rules: { '/*': ['k'], '/api/v1/echo_stream': [] },
      });
      const { withCookie } = await logIn();
      expect([
        await status('/api/v1/echo?message=a', withCookie),
        await status('/api/v1/echo_stream?message=a', withCookie),
      ]).toEqual([expected, 401]);
      expect(await status('/docs-assets/redoc.js', withCookie)).toBe(200);
    },
  );

  test("defaults to GitLab's URLs, and wants a list of users to open APIs", async () => {
    const oauth = {
      baseUrl: 'https://gitlab.example.com/',
      clientId: 'a',
      clientSecret: 'b',
      appUrl: 'https://api.example.com',
    };
    const { send } = await startApp({ settings: { auth: { oauth } } });
    expect((await send('/docs')).headers.get('location')).toMatch(
      /^https:\/\/gitlab.example.com\/oauth\/authorize\?.*code_challenge_method=S256/,
    );
    await expect(
      startApp({ settings: { auth: { oauth: { ...oauth, grantsApiAccess: true } } } }),
    ).rejects.toThrow('add: allowed_usernames = ');
  });
});

test('a provider that takes only client_secret_basic gives a login, and a refusal has its reason in the log', async () => {
  const logs = captureLogs();
  const { url } = await startServer(({ headers }, response) =>
    headers.authorization === `Basic ${btoa('client:client%20secret')}`
      ? sendJson(response, { access_token: 't' })
      : sendJson(
          response,
          { error: 'invalid_client', error_description: 'bad secret: wrong one' },
          401,
        ),
  );
  expect((await (await startLogin({ oauth: { tokenUrl: url } })).logIn()).status).toBe(302);
  expect(
    (await (await startLogin({ oauth: { tokenUrl: url, clientSecret: 'wrong one' } })).logIn())
      .status,
  ).toBe(502);
  expect(logs.text()).toContain('invalid_client: bad secret: [hidden]');
});

test.each([
  [{ sub: 'ada', preferred_username: 'eve' }, 302],
  [{ sub: 'eve', preferred_username: 'ada' }, 403],
  [{ preferred_username: 'ada' }, 502],
])('with username_claim = "sub", %j gets %i', async (user, status) => {
  expect((await (await startLogin({ user, oauth: { usernameClaim: 'sub' } })).logIn()).status).toBe(
    status,
  );
});

test.each([
  [undefined, 403],
  ['preferred_username', 302],
])(
  'with OpenID Connect and username_claim = %s, a chosen name gets %i',
  async (usernameClaim, status) => {
    const user = { sub: 'eve', preferred_username: 'ada' };
    const { logIn } = await startLogin({ user, oauth: { provider: 'oidc', usernameClaim } });
    expect((await logIn()).status).toBe(status);
  },
);
