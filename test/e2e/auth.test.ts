import { request } from 'node:http';
import { All, Controller, Get, VersioningType } from '@nestjs/common';
import fc from 'fast-check';
import { Arg, FramexModule, OnRequest, Plugin, setupFramex } from 'framex';
import { readEvents } from 'framex/testing';
import { describe, expect, test } from 'vitest';
import { captureLogs, startApp, startHost } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { spellingsOf } from '../support/spellings.js';

const reached: string[] = [];
const note = (name: string) => (reached.push(name), name);

@Plugin({ name: 'base', version: '1' })
class BasePlugin {
  @OnRequest('/base/version') version() {
    return note('version');
  }
  @OnRequest('/base/{name}') named(@Arg('name') _name: string) {
    return note('service');
  }
  @OnRequest('/base/{a}/{b}') deep() {
    return note('service');
  }
  @OnRequest('/base/feed', { stream: true }) *feed(@Arg('n') n: number) {
    yield n;
  }
  @OnRequest('/base/save', { methods: ['POST'] }) save(
    @Arg('model', { type: Object }) model: object,
  ) {
    return model;
  }
  @OnRequest('/basement') basement() {
    return 'open';
  }
  @OnRequest('/items/{id}/price') price() {
    return note('price');
  }
}

@Controller('host')
class HostController {
  @All('secret') secret() {
    return note('host');
  }
  @Get('open') open() {
    return 'open';
  }
}

const RULES = {
  '/api/v1/base/version': ['version-key'],
  '/api/v1/base/*': ['service-key', 'spare-key'],
  '/api/v1/items/{id}/price': ['price-key'],
};
const key = (authorization: string) => ({ headers: { authorization } });
const start = (rules: object = RULES, server = {}) =>
  startApp({ plugins: [BasePlugin], settings: { auth: { rules: rules as any }, server } });
const hostWith = (rules: object, configure?) =>
  startHost(
    {
      imports: [
        FramexModule.forRoot({
          plugins: [BasePlugin],
          configFile: false,
          settings: { auth: { rules: rules as any } },
        }),
      ],
      controllers: [HostController],
    },
    configure,
  );

describe('key rules', () => {
  test('an exact rule beats a wildcard, and a path with no rule is public', async () => {
    const { status } = await start({ ...RULES, '/api/v1/base/closed/*': [] });
    const cases: [string, string | undefined, number][] = [
      ['base/version', 'version-key', 200],
      ['base/version', 'service-key', 401],
      ['base/other', 'service-key', 200],
      ['base/other', 'spare-key', 200],
      ['base/Other%20one', 'service-key', 200],
      ['base/other', 'version-key', 401],
      ['base/other', undefined, 401],
      ['base/other', 'Bearer service-key', 401],
      ['base/other', 'service-ke', 401],
      ['base/other', '', 401],
      ['base/closed/x', 'service-key', 401],
      ['basement', undefined, 200],
      ['items/7/price', undefined, 401],
      ['items/7/price', 'price-key', 200],
    ];
    for (const [path, given, expected] of cases)
      expect([
        path,
        given,
        await status(`/api/v1/${path}`, given === undefined ? {} : key(given)),
      ]).toEqual([path, given, expected]);
  });

  test('a refusal comes before validation, is an event on a stream, and echoes no key', async () => {
    const logs = captureLogs();
    const { send } = await start();
    const refused = await send('/api/v1/base/feed?n=x', key('wrong-key'));
    expect([refused.status, await readEvents(refused)]).toMatchObject([
      401,
      [{ event: 'error', data: { status: 401 } }],
    ]);
    expect(refused.text + logs.text()).not.toMatch(/wrong-key|service-key/);
  });

  test('a refusal does not wait for the body', async () => {
    const { url } = await start();
    const outgoing = request(`${url}/api/v1/base/save`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', 'content-length': 1e9 },
    });
    outgoing.on('error', () => undefined).write('{');
    expect(
      await new Promise((resolve) =>
        outgoing.on('response', ({ statusCode }) => resolve(statusCode)),
      ),
    ).toBe(401);
    outgoing.destroy();
  });

  test('no spelling of a path reaches a handler without its own key', async () => {
    const files = folderWith({ 'secret.txt': 'static secret' });
    const { raw } = await hostWith(
      { ...RULES, '/host/secret': ['host-key'], '/files/secret.txt': ['host-key'] },
      (app) => app.useStaticAssets(files, { prefix: '/files' }),
    );
    const opens = {
      'version-key': 'version',
      'service-key': 'service',
      'price-key': 'price',
      'host-key': 'host',
    };
    const paths = spellingsOf(
      '/api/v1/base/version',
      '/api/v1/base/other',
      '/api/v1/items/7/price',
      '/host/secret',
      '/files/secret.txt',
    );
    let admitted = 0;
    reached.length = 0;

    await fc.assert(
      fc.asyncProperty(
        paths,
        fc.constantFrom('GET', 'HEAD', 'OPTIONS'),
        fc.constantFrom('none', ...Object.keys(opens)),
        async (path, method, given) => {
          const { text } = await raw(path, { method, ...key(given) });
          admitted += reached.length;
          expect(reached.splice(0).filter((name) => name !== opens[given])).toEqual([]);
          if (given !== 'host-key') expect(text).not.toContain('static secret');
        },
      ),
      { numRuns: 1500 },
    );
    expect(admitted).toBeGreaterThan(10);
  });

  test('other spellings are refused, not merely missed', async () => {
    const { raw } = await start({ '/api/v1/secret': ['k'] });
    for (const path of ['/API/V1/Secret', '/api/v1/secret/', '/api//v1/./%73ecret'])
      expect((await raw(path)).status).toBe(401);
  });

  test('rules hold under a global prefix and URI versioning, and after middleware rewrites the URL', async () => {
    const { status } = await hostWith({ ...RULES, '/shop/v1/host/secret': ['host-key'] }, (app) => {
      app
        .setGlobalPrefix('shop')
        .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
      app.use((request, _, next) => {
        request.url = request.url.replace('/alias', '/shop/v1/host/secret');
        next();
      });
    });
    for (const [path, given] of [
      ['/api/v1/base/version', 'version-key'],
      ['/shop/v1/host/secret', 'host-key'],
      ['/alias', 'host-key'],
    ]) {
      expect([await status(path), await status(path, key(given))]).toEqual([401, 200]);
    }
    expect(await status('/shop/v1/host/open')).toBe(200);
  });

  test('only an exact rule covers the health routes', async () => {
    const { status } = await start({ '/*': ['k'], '/ready': ['k'] });
    expect(
      await Promise.all(['/health', '/ping', '/ready', '/version'].map((path) => status(path))),
    ).toEqual([200, 200, 401, 401]);
  });

  test.each(['/docs', '/api/v1/openapi.json', '/api/v1/*'])(
    'a rule on %s protects every URL of the docs',
    async (rule) => {
      const { status } = await hostWith({ [rule]: ['k'] }, setupFramex);
      for (const path of ['/docs', '/redoc', '/api/v1/openapi.json'])
        expect([
          await status(path),
          await status(`${path}/`),
          await status(path, key('k')),
        ]).toEqual([401, 401, 200]);
    },
  );

  test('a rule that matches no route is a warning', async () => {
    const logs = captureLogs();
    await start({
      ...RULES,
      '/api/v1/items/7/price': ['k'],
      '/api/v1/bse/*': ['k'],
      '/docs': ['k'],
    });
    expect(logs.lines.filter((line) => line.startsWith('warn'))).toEqual([
      expect.stringContaining('"/api/v1/bse/*" matches no route'),
    ]);
  });
});

describe('CORS', () => {
  const origin = 'https://app.example.com';
  const preflight = (from: string) => ({
    method: 'OPTIONS',
    headers: {
      origin: from,
      'access-control-request-method': 'GET',
      'access-control-request-headers': 'authorization',
    },
  });

  test('a listed origin passes the preflight of a protected route, and can read its refusal', async () => {
    const { send } = await start(RULES, { corsOrigins: [`${origin}/`] });
    const { status, headers } = await send('/api/v1/base/version', preflight(origin));
    expect([
      status,
      headers.get('access-control-allow-origin'),
      headers.get('access-control-allow-headers'),
    ]).toEqual([204, origin, 'authorization']);
    const refused = await send('/api/v1/base/version', { headers: { origin } });
    expect([refused.status, refused.headers.get('access-control-allow-origin')]).toEqual([
      401,
      origin,
    ]);
    expect(
      (await send('/api/v1/base/version', preflight('https://other.example.com'))).headers.get(
        'access-control-allow-origin',
      ),
    ).toBeNull();
  });

  test('"*" never allows credentials', async () => {
    const { headers } = await (
      await start({}, { corsOrigins: ['*'] })
    ).send('/api/v1/basement', { headers: { origin } });
    expect([
      headers.get('access-control-allow-origin'),
      headers.get('access-control-allow-credentials'),
    ]).toEqual(['*', null]);
  });
});

describe('paths that stand for others', () => {
  test("a plugin's static file is not served by way of its folder, or of '..'", async () => {
    const folder = folderWith({ 'ui/index.html': 'secret', 'ui/admin/a.txt': 'secret' });
    @Plugin({ name: 'site', version: '1', staticDir: `${folder}/ui` })
    class Site {}
    const { raw } = await startApp({
      plugins: [Site],
      settings: {
        auth: {
          rules: { '/plugins/site/ui/admin/*': ['k'], '/plugins/site/ui/index.html': ['k'] },
        },
      },
    });
    for (const path of ['', '../ui/admin/a.txt', '..%2fui/admin/a.txt', '../ui/', './'])
      expect((await raw(`/plugins/site/ui/${path}`)).text).not.toBe('secret');
    expect((await raw('/plugins/site/ui/', key('k'))).text).toBe('secret');
  });

  test('/health is exempt only as the health route', async () => {
    @Plugin({ name: 'keys', version: '1' })
    class Keys {
      @OnRequest('/{key}', { apiPrefix: false, methods: ['DELETE'] }) remove() {}
    }
    const { status } = await startApp({
      plugins: [Keys],
      settings: { auth: { rules: { '/*': ['k'] } } },
    });
    expect([await status('/health'), await status('/health', { method: 'DELETE' })]).toEqual([
      200, 401,
    ]);
  });

  test('the key of /docs loads the document, though a wildcard covers that', async () => {
    expect(
      await (
        await start({ '/docs': ['docs-key'], '/api/v1/*': ['k'] })
      ).status('/api/v1/openapi.json', key('docs-key')),
    ).toBe(200);
  });
});
