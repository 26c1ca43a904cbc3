import {
  Controller,
  Get,
  Injectable,
  Module,
  RequestMethod,
  UnauthorizedException,
  Version,
  VersioningType,
} from '@nestjs/common';
import { Arg, FramexModule, OnRequest, Plugin, PluginApiService } from 'framex';
import { describe, expect, test } from 'vitest';
import { startApp, startHost } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

@Controller('cats')
class CatsController {
  @Get() all() {}
  @Get('public') open() {}
  @Get('next') @Version('2') next() {}
  @Get(':id') one() {}
}

@Controller('dogs')
class DogsController {
  @Get() all() {}
}

@Injectable()
class Drafts {
  @OnRequest('/drafts') all() {}
}

@Plugin({ name: 'other', version: '1' })
class OtherPlugin {
  @OnRequest('/other') get() {}
  @OnRequest('/notes/of/other') notes() {}
}

const PATHS = {
  cats: '/plugins/pets/cats',
  catsPublic: '/plugins/pets/cats/public',
  cat: '/plugins/pets/CATS/7/',
  dogs: '/plugins/pets/dogs',
  note: '/api/v1/notes/7',
  notePublic: '/api/v1/notes/public',
  noteCapitals: '/api/v1/notes/PUBLIC',
  noteV2: '/api/v2/notes',
  file: '/api/v1/files/a.b.',
  drafts: '/api/v1/drafts',
  late: '/late',
  other: '/api/v1/other',
  otherNotes: '/api/v1/notes/of/other',
};
const CATS = ['cats', 'catsPublic', 'cat'];
const NOTES = ['note', 'notePublic', 'noteCapitals', 'noteV2'];
const APIS = [...NOTES, 'file', 'drafts', 'late'];
const without = (all: string[], ...names: string[]) => all.filter((name) => !names.includes(name));

/** The paths for which the middleware ran. One that it ran twice for is listed twice. */
async function covered(from: string, prefix: string, choose: (proxy: any, plugin: any) => unknown) {
  const seen: string[] = [];
  const note = (request, _, next) => next(void seen.push(request.headers['x-name']));
  const configure = (consumer) => choose(consumer.apply(note), PetsPlugin);

  @Plugin({
    name: 'pets',
    version: '1',
    controllers: [CatsController, DogsController],
    providers: [Drafts],
  })
  class PetsPlugin {
    constructor(private readonly api: PluginApiService) {}
    configure = from === 'the plugin' ? configure : undefined;
    onStart() {
      this.api.register({ path: '/late', apiPrefix: false }, () => 1);
    }
    @OnRequest('/notes/{id}') note() {}
    @OnRequest('/notes/public') open() {}
    @OnRequest('/notes', { version: 2 }) notes() {}
    @OnRequest('/files/{name}.{kind}') file() {}
  }
  @Module({})
  class Security {
    configure = from === 'the plugin' ? undefined : configure;
  }

  const { status } = await startHost(
    {
      imports: [
        FramexModule.forRoot({ plugins: [PetsPlugin, OtherPlugin], configFile: false }),
        Security,
      ],
    },
    (app) =>
      prefix &&
      app
        .setGlobalPrefix(prefix)
        .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' }),
  );
  for (const [name, path] of Object.entries(PATHS))
    expect([name, await status(path, { headers: { 'x-name': name } })]).toEqual([name, 200]);
  return seen;
}

describe.each(['', 'shop'])('with the global prefix "%s"', (prefix) => {
  describe.each(['the plugin', 'another module'])('middleware of %s', (from) => {
    const isOwn = from === 'the plugin';
    test.each<[string, (proxy: any, plugin: any) => unknown, string[]]>([
      ['a controller', (proxy) => proxy.forRoutes(CatsController), CATS],
      [
        'a controller, less a path',
        (proxy) => proxy.exclude('cats/public').forRoutes(CatsController),
        ['cats', 'cat'],
      ],
      ["a controller's path", (proxy) => proxy.forRoutes('cats'), CATS],
      [
        'an old wildcard',
        (proxy) => proxy.forRoutes({ path: 'cats/*', method: RequestMethod.GET }),
        ['catsPublic', 'cat'],
      ],
      [
        'another method',
        (proxy) => proxy.forRoutes({ path: 'cats', method: RequestMethod.POST }),
        [],
      ],
      [
        'a full path',
        (proxy) => proxy.forRoutes('plugins/pets/dogs', 'api/v1/drafts'),
        ['dogs', 'drafts'],
      ],
      ['the plugin class', (proxy, plugin) => proxy.forRoutes(plugin), APIS],
      [
        'the plugin class, less a path',
        (proxy, plugin) => proxy.exclude('notes/public').forRoutes(plugin),
        without(APIS, 'notePublic'),
      ],
      ['a provider with APIs', (proxy) => proxy.forRoutes(Drafts), ['drafts']],
      ["an API's path", (proxy) => proxy.forRoutes('notes'), isOwn ? NOTES : []],
      ['everything', (proxy) => proxy.forRoutes('{*all}'), Object.keys(PATHS)],
      [
        'everything, less classes',
        (proxy, plugin) => proxy.exclude(plugin, CatsController).forRoutes('*'),
        ['dogs', 'other', 'otherNotes'],
      ],
      [
        'everything, less a full path',
        (proxy) => proxy.exclude('api/v1/other').forRoutes('*'),
        without(Object.keys(PATHS), 'other'),
      ],
      [
        'everything, less short paths',
        (proxy) => proxy.exclude('other', 'dogs').forRoutes('*'),
        without(Object.keys(PATHS), isOwn ? 'dogs' : ''),
      ],
    ])('covers %s', async (_, choose, expected) => {
      expect(await covered(from, prefix, choose)).toEqual(expected);
    });
  });
});

test("a plugin's middleware injects its providers, runs in order, and sees the parameters", async () => {
  @Injectable()
  class Owner {
    constructor(private readonly drafts: Drafts) {}
    use(request, _, next) {
      if (request.params.id !== request.name || !this.drafts) throw new UnauthorizedException();
      next();
    }
  }
  @Plugin({ name: 'pets', version: '1', providers: [Drafts], controllers: [CatsController] })
  class PetsPlugin {
    configure(consumer) {
      consumer
        .apply((request, _, next) => next(void (request.name = 'a b')))
        .forRoutes('*')
        .apply(Owner)
        .forRoutes(PetsPlugin, CatsController);
    }
    @OnRequest('/notes/{id}') note(@Arg('id') id: string) {
      return id;
    }
  }
  const { send, data, status } = await startApp({ plugins: [PetsPlugin] });
  expect([await data('/api/v1/notes/a%20b'), (await send('/api/v1/notes/c')).body.code]).toEqual([
    'a b',
    'UNAUTHORIZED',
  ]);
  expect([await status('/plugins/pets/cats/a%20b'), await status('/plugins/pets/cats/c')]).toEqual([
    200, 401,
  ]);
});

test('a method with a version of its own is covered and disabled with its plugin', async () => {
  @Plugin({ name: 'pets', version: '1', controllers: [CatsController] })
  class PetsPlugin {
    configure(consumer) {
      consumer
        .apply((request, response, next) =>
          request.query.key ? next() : response.status(401).end(),
        )
        .forRoutes(CatsController);
    }
  }
  const start = (disabledPlugins: string[]) =>
    startHost(
      {
        imports: [
          FramexModule.forRoot({
            plugins: [PetsPlugin],
            configFile: false,
            settings: { disabledPlugins },
          }),
        ],
      },
      (app) => app.enableVersioning(),
    );
  const [enabled, disabled, path] = [
    await start([]),
    await start(['pets']),
    '/v2/plugins/pets/cats/next',
  ];
  expect([
    await enabled.status(path),
    await enabled.status(`${path}?key=1`),
    await disabled.status(`${path}?key=1`),
  ]).toEqual([401, 200, 503]);
});

test('an API named configure is no middleware set-up', async () => {
  @Plugin({ name: 'knobs', version: '1' })
  class KnobsPlugin {
    runs = 0;
    @OnRequest('/configure') configure() {
      return ++this.runs;
    }
  }
  expect(await (await startApp({ plugins: [KnobsPlugin] })).data('/api/v1/configure')).toBe(1);
});

test.skipIf(!NATS)(
  'in a cluster, middleware runs on the replica, and the boot says what it cannot reach',
  async () => {
    const cwd = folderWith({
      'pets.ts': `import { Controller, Get, Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { OnRequest, Plugin } from 'framex';
const refuse = (status) => (request, response, next) => (request.query[status] ? response.status(status).end() : next());
@Controller('cats') class Cats { @Get() all() {} }
@Module({}) class Security { configure(consumer) { consumer.apply(refuse(403)).forRoutes(Cats, Pets); } }
@Plugin({ name: 'pets', version: '1', controllers: [Cats], imports: [Security], providers: [{ provide: APP_GUARD, useValue: { canActivate: () => true } }] })
export class Pets {
  configure(consumer) { consumer.apply(refuse(401)).forRoutes('cats', Pets).apply(refuse(402)).forRoutes('*'); }
  @OnRequest('/pets') get() {}
}`,
    });
    const { status, seen } = await startService(['--use-cluster', '--load-plugins', 'pets'], {
      cwd,
    });
    for (const path of ['/api/v1/pets', '/plugins/pets/cats'])
      expect(
        await Promise.all([200, 401, 402, 403].map((code) => status(`${path}?${code}=1`))),
      ).toEqual([200, 401, 402, 403]);
    expect(seen.output.match(/Plugin "pets" .*, but in a cluster/g)).toEqual([
      'Plugin "pets" provides APP_GUARD, but in a cluster',
      'Plugin "pets" applies middleware to /{*path}, but in a cluster',
    ]);
  },
);

describe('beside routes that look alike', () => {
  const deny = (_, response) => response.status(401).end();
  const start = (
    plugins: any[],
    configure: (consumer: any) => unknown,
    { controllers = [], settings = {}, setUp = undefined }: any = {},
  ) => {
    @Module({})
    class Security {
      configure = configure;
    }
    return startHost(
      {
        imports: [FramexModule.forRoot({ plugins, settings, configFile: false }), Security],
        controllers,
      },
      setUp,
    );
  };
  const pluginOf = (name: string, options: object) => {
    @Plugin({ name, version: '1', ...options })
    class ThePlugin {}
    return ThePlugin;
  };
  const controllerAt = (path: string, name = 'host') => {
    @Controller()
    class TheController {
      @Get(path) get() {
        return name;
      }
    }
    return TheController;
  };

  test("excluding a provider does not open another plugin's of that name", async () => {
    const apiAt = (path: string) => {
      class Api {
        @OnRequest(path) get() {}
      }
      return Api;
    };
    const open = apiAt('/open');
    const { status } = await start(
      [pluginOf('a', { providers: [open] }), pluginOf('b', { providers: [apiAt('/secret')] })],
      (consumer) => consumer.apply(deny).exclude(open).forRoutes('*'),
    );
    expect([await status('/api/v1/open'), await status('/api/v1/secret')]).toEqual([200, 401]);
  });

  test.each([
    [(proxy, users) => proxy.exclude(users).forRoutes('*'), [401, 200]],
    [(proxy, users) => proxy.forRoutes(users), [200, 401]],
  ])(
    "a plugin's controller does not stand for the host's of the same path (%#)",
    async (choose, expected) => {
      const users = controllerAt('users/:id');
      const { status } = await start(
        [pluginOf('blog', { controllers: [users] })],
        (consumer) => choose(consumer.apply(deny), users),
        { controllers: [controllerAt('users/:id')] },
      );
      expect([await status('/users/1'), await status('/plugins/blog/users/1')]).toEqual(expected);
    },
  );

  test('a rewritten URL gets past neither middleware nor disabling', async () => {
    const users = controllerAt('users');
    const { status } = await start(
      [
        pluginOf('blog', { controllers: [users] }),
        pluginOf('off', { mount: 'root', controllers: [controllerAt('posts')] }),
      ],
      (consumer) => consumer.apply(deny).forRoutes(users),
      {
        settings: { disabledPlugins: ['off'] },
        setUp: (app) =>
          app.use((request, _, next) =>
            next(void (request.url = request.url.replace('/en/', '/'))),
          ),
      },
    );
    expect([await status('/en/plugins/blog/users'), await status('/en/posts')]).toEqual([401, 503]);
  });

  test('what Nest takes boots: no middleware at all, and its older ways to write a path', async () => {
    const plugin = pluginOf('old', {
      mount: 'root',
      controllers: [controllerAt('files/*'), controllerAt('cats{/:id}')],
    });
    const { status } = await start([plugin], (consumer) =>
      consumer.apply(false).forRoutes('*').apply(deny).forRoutes('files/secret/(.*)'),
    );
    expect([
      await status('/files/a'),
      await status('/cats'),
      await status('/files/secret/a'),
    ]).toEqual([200, 200, 401]);
  });

  test('a preflight reaches middleware that covers its path', async () => {
    const cors = (request, response, next) =>
      request.method === 'OPTIONS' ? response.status(204).end() : next();
    const { status } = await start(
      [OtherPlugin],
      (consumer) => consumer.apply(cors).forRoutes('*'),
      { setUp: (app) => app.setGlobalPrefix('shop') },
    );
    expect(await status('/api/v1/other', { method: 'OPTIONS' })).toBe(204);
  });

  test.each([
    ['files', [503, 200, 200]],
    ['repos', [200, 503, 200]],
  ])(
    'a request counts for the controller that serves it (%s is disabled)',
    async (name, expected) => {
      const plugins = [
        pluginOf('files', { mount: 'root', controllers: [controllerAt('files/*path')] }),
        pluginOf('repos', {
          mount: 'root',
          controllers: [controllerAt(':user/:repo'), controllerAt('users/:id')],
        }),
      ];
      const { status } = await start(plugins, () => undefined, {
        settings: { disabledPlugins: [name] },
        controllers: [controllerAt('users/:id')],
      });
      expect([
        await status('/files/a.txt'),
        await status('/ada/tea'),
        await status('/users/1'),
      ]).toEqual(expected);
    },
  );

  test('the boot names a plugin class that has no API to cover, and a configure that fails', async () => {
    const blog = pluginOf('blog', { controllers: [controllerAt('users')] });
    await expect(start([blog], (consumer) => consumer.apply(deny).forRoutes(blog))).rejects.toThrow(
      /Middleware for plugin "blog" covers its APIs.*forRoutes.TheController/,
    );

    @Plugin({ name: 'knobs', version: '1' })
    class KnobsPlugin {
      configure = (options) => options.log.level;
    }
    await expect(start([KnobsPlugin], () => undefined)).rejects.toThrow(
      /configure\(\) of plugin "knobs" failed.*\n.*rename it/,
    );
  });
});
