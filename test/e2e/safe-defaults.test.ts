import { Injectable } from '@nestjs/common';
import { OnHook, OnProxy, OnRequest, Plugin } from 'framex';
import { SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { framex, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

@Plugin({ name: 'orders', version: '1' })
class Orders {
  @OnRequest('/orders', { methods: ['GET', 'DELETE'] }) all() {}
  @OnRequest('/orders/sample') sample() {}
  @OnRequest('/orders/open/a') open() {}
  @OnRequest('/orders/open') folder() {}
  @OnRequest('/admin/users') users() {}
  @OnRequest() routeless() {}
}

const start = (settings, plugins = []) => startApp({ plugins: [Orders, ...plugins], settings });
const withRules = (rules) => start({ auth: { rules } });

describe('a rule', () => {
  test('with a wildcard closes its own folder, and "public" opens only what it names', async () => {
    const { status } = await withRules({
      '/api/v1/orders/*': ['key'],
      '/api/v1/orders/sample': 'public',
      '/api/v1/orders/open/*': 'public',
    });
    expect(await status('/api/v1/orders', { method: 'DELETE' })).toBe(401);
    const paths = ['sample', 'open/a', 'open'].map((path) => status(`/api/v1/orders/${path}`));
    expect(await Promise.all(paths)).toEqual([200, 200, 401]);
  });

  test('"public" opens no closed path that is spelt like an open one', async () => {
    const { raw } = await withRules({ '/*': ['key'], '/api/v1/orders/open/*': 'public' });
    for (const path of ['open/../../admin/users', 'open/%2e%2e/sample', 'open/..;/sample'])
      expect((await raw(`/api/v1/orders/${path}`)).status).toBe(401);
  });

  test.each(['/admin/users', '/api/v1/admin/usres', '/api/admin/users'])(
    '%s fails the boot, and either line that it prints settles that',
    async (rule) => {
      await expect(withRules({ [rule]: ['key'] })).rejects.toThrow(
        /change it to "\/api\/v1\/admin\/users".*add: "\/api\/v1\/admin\/users" = "public"/,
      );
      const open = await withRules({ [rule]: ['key'], '/api/v1/admin/users': 'public' });
      expect(await open.status('/api/v1/admin/users')).toBe(200);
    },
  );

  test('for a misspelt folder prints each line that opening it takes', async () => {
    const rules = { '/api/v1/ordres/*': ['key'] };
    const refusal = await withRules(rules).then(() => '', String);
    const paths = [...refusal.matchAll(/"([^"]+)" = "public"/g)].map(([, path]) => path);
    expect(paths).toEqual(['/api/v1/orders', '/api/v1/orders/*']);
    await withRules({ ...rules, ...Object.fromEntries(paths.map((path) => [path, 'public'])) });
  });

  test.each([
    ['/*', '/api/v1/admn/*'],
    ['/api/v1/*', '/api/v1/admn/*'],
    ['/api/v1/admin/*', '/api/v1/admin/usres'],
  ])('below a public %s, the typo in %s fails the boot', async (open, rule) => {
    await expect(withRules({ [open]: 'public', [rule]: ['key'] })).rejects.toThrow(
      '/api/v1/admin/users, which it nearly matches',
    );
  });

  test.each([[['<a key>']], [['good', 'public']], [{ keys: ['<its key>'] }]])(
    'with the keys %j fails the boot',
    async (rule) => {
      await expect(withRules({ '/api/v1/orders': rule })).rejects.toThrow('a secret of your own');
    },
  );
});

describe('tokens', () => {
  const rules = { '/api/v1/orders': { scopes: [] } };
  const provider = { jwksUrl: 'https://127.0.0.1:1/keys', issuer: 'https://id.example.com' };

  test.each([
    [{ jwksUrl: provider.jwksUrl, audience: 'shop' }, 'add: issuer = '],
    [provider, 'add: audience = '],
    [{ ...provider, claims: { exp: true } }, 'add: audience = '],
    [{ ...provider, audience: 'shop', jwksUrl: 'http://id.invalid/keys' }, 'allow_http = true'],
  ])('%j fails the boot', async (bearer, line) => {
    await expect(start({ auth: { rules, bearer } })).rejects.toThrow(line);
  });

  test.each([{ audience: '*' }, { claims: { client_id: 'ours' } }])('%j boots', async (more) => {
    const { status } = await start({ auth: { rules, bearer: { ...provider, ...more } } });
    expect(await status('/api/v1/orders')).toBe(401);
  });

  test.each([
    [{}, [200, 401, 401]],
    [{ claims: { exp: false } }, [200, 200, 401]],
  ])(
    'with %j, one that is valid, never expires or has expired gives %j',
    async (more, expected) => {
      const { status } = await start({
        auth: { rules, bearer: { secret: 'a', audience: '*', ...more } },
      });
      const statusOf = async (exp) => {
        const token = await new SignJWT({ exp, aud: 'any' })
          .setProtectedHeader({ alg: 'HS256' })
          .sign(Buffer.from('a'));
        return status('/api/v1/orders', { headers: { authorization: `Bearer ${token}` } });
      };
      expect(await Promise.all([Date.now() / 1000 + 600, undefined, 1].map(statusOf))).toEqual(
        expected,
      );
    },
  );

  test('a short secret fails the boot outside a test', async () => {
    const config = 'auth = { bearer.secret = "a", rules."/*".scopes = [] }';
    const { code, output } = await framex(['check'], {
      cwd: folderWith({ 'config.toml': config }),
    });
    expect([code, output]).toEqual([1, expect.stringContaining('openssl rand -hex 32')]);
  });
});

describe('a login', () => {
  const client = { clientId: 'id', clientSecret: 'secret', appUrl: 'https://shop.example.com' };
  const urlsAt = (host: string) => ({
    authorizationUrl: `https://${host}/authorize`,
    tokenUrl: `https://${host}/token`,
    userInfoUrl: `https://${host}/user`,
  });

  test.each([
    { baseUrl: 'https://gitlab.com' },
    { provider: 'github', ...urlsAt('api.github.com') },
    { provider: 'oidc', ...urlsAt('id.example.com') },
  ])('with %j needs its list of users', async (provider) => {
    const oauth = { ...client, ...provider };
    await expect(start({ auth: { oauth } })).rejects.toThrow('allowed_usernames = ["*"]');
    const { status } = await start({ auth: { oauth: { ...oauth, allowedUsernames: ['*'] } } });
    expect(await status('/docs')).toBe(302);
  });

  test("at a GitLab of one's own needs none", async () => {
    const { status } = await start({
      auth: { oauth: { ...client, baseUrl: 'https://git.example.com' } },
    });
    expect(await status('/docs')).toBe(302);
  });
});

describe('the boot is refused for', () => {
  test('a tool with no route, until /mcp has a rule', async () => {
    const mcp = { enable: true, expose: ['orders.*'] };
    await expect(start({ mcp })).rejects.toThrow('add: "/mcp" = "public"');
    await start({ mcp, auth: { rules: { '/mcp': 'public' } } });
    await start({ mcp: { ...mcp, expose: ['/api/v1/orders/sample'] } });
  });

  test('a served proxy function, until its path has a rule', async () => {
    @Plugin({ name: 'reports', version: '1' })
    class Reports {
      @OnProxy({ serve: true }) async build() {}
    }
    await expect(start({}, [Reports])).rejects.toThrow('add: "/api/v1/proxy/remote" = "public"');
    await start({ auth: { rules: { '/api/v1/proxy/remote': 'public' } } }, [Reports]);
  });

  test('a hook whose target lacks the prefix', async () => {
    @Plugin({ name: 'policy', version: '1' })
    class Policy {
      @OnHook('before', '/admin/*') check() {}
    }
    await expect(start({}, [Policy])).rejects.toThrow('Write: "/api/v1/admin/*"');
  });

  test('a hook on a class where it would never run', async () => {
    @Injectable()
    class Checks {
      @OnHook('before', '/api/v1/admin/*') check() {}
    }
    @Plugin({
      name: 'policy',
      version: '1',
      providers: [{ provide: 'checks', useFactory: () => new Checks() }],
    })
    class Policy {}
    await expect(start({}, [Policy])).rejects.toThrow('providers: [Checks]');
  });

  test('a misspelt name in disabled_plugins', async () => {
    await expect(start({ disabledPlugins: ['ordres'] })).rejects.toThrow('Did you mean "orders"?');
  });
});

describe.each(['--no-use-cluster', '--use-cluster'])('with %s', (mode) => {
  const runs = test.skipIf(mode === '--use-cluster' && !NATS);

  runs("Python FrameX's sample rules boot", async () => {
    const config = `load_builtin_plugins = ["echo"]
[auth.rules]
"/api/v1/echo_model" = ["key-1", "key-2"]
"/api/v2/*" = ["key-3"]
"/api/v1/base/*" = ["key-4"]`;
    const { status } = await startService([mode], { cwd: folderWith({ 'config.toml': config }) });
    expect(await status('/api/v1/echo_model', { json: {} })).toBe(401);
    expect(await status('/api/v1/echo?message=hi')).toBe(200);
  });

  runs('a form that another site posts with a login is refused', async () => {
    const members = `@framex.OnRequest('/pay', { methods: ['POST'] }) pay() {}`;
    const { url, raw } = await startService([mode, '--load-plugins', '.'], {
      cwd: folderWith({ 'bank.ts': pluginSource('bank', { members }) }),
      env: { SERVER__CORS_ORIGINS: '["https://ours.example"]' },
    });
    const form = { 'content-type': 'application/x-www-form-urlencoded' };
    const [cookie, origin] = ['session=1', 'https://theirs.example'];
    for (const [headers, status] of [
      [{ ...form, cookie, origin }, 403],
      [{ ...form, cookie, origin: 'null' }, 403],
      [{ ...form, cookie, origin, 'sec-fetch-site': 'same-site' }, 403],
      [{ cookie, origin, 'content-type': 'Text/Plain; x=application/json' }, 403],
      [{ cookie, 'sec-fetch-site': 'cross-site' }, 403],
      [{ ...form, origin, authorization: 'Basic YTpi' }, 403],
      [{ ...form, origin }, 200],
      [{ ...form, cookie }, 200],
      [{ ...form, cookie, origin: url }, 200],
      [{ ...form, cookie, origin, 'sec-fetch-site': 'same-origin' }, 200],
      [{ ...form, cookie, origin: 'https://ours.example', 'sec-fetch-site': 'cross-site' }, 200],
    ] as const)
      expect([headers, (await raw('/api/v1/pay', { method: 'POST', headers })).status]).toEqual([
        headers,
        status,
      ]);
  });
});
