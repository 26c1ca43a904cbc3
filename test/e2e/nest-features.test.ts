// What a module or a controller can do works in a plugin, or the boot says why not.
import { readdirSync } from 'node:fs';
import {
  Body,
  Controller,
  DefaultValuePipe,
  Get,
  Global,
  Inject,
  Injectable,
  Module,
  Param,
  ParseArrayPipe,
  ParseBoolPipe,
  ParseDatePipe,
  ParseEnumPipe,
  ParseFloatPipe,
  ParseIntPipe,
  ParseUUIDPipe,
  Post,
  Query,
  Scope,
  UploadedFile,
  UploadedFiles,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
  Version,
  VersioningType,
} from '@nestjs/common';
import { APP_PIPE, ModuleRef, REQUEST, RouterModule } from '@nestjs/core';
import { AnyFilesInterceptor, FileInterceptor, MulterModule } from '@nestjs/platform-express';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import {
  ApiBearerAuth,
  ApiOkResponse,
  ApiOperation,
  ApiQuery,
  DocumentBuilder,
  SwaggerModule,
} from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsInt, IsPositive, IsString } from 'class-validator';
import {
  ApiType,
  Arg,
  FramexModule,
  OnBusEvent,
  OnCommand,
  OnHook,
  OnProxy,
  OnRequest,
  OnTimer,
  Plugin,
  PluginApiService,
  PluginDirectory,
  Remote,
  setupFramex,
} from 'framex';
import { diskStorage } from 'multer';
import { describe, expect, test } from 'vitest';
import { upgradeSchemas } from '#openapi';
import { captureLogs, startApp, startHost } from '../support/app.js';
import { formOf } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { expectValidDocument } from '../support/openapi.js';

const framex = (plugins: any[], settings = {}) =>
  FramexModule.forRoot({ plugins, settings, configFile: false });

class Note {
  @IsString() text!: string;
}

describe('pipes', () => {
  test('see the real type, whatever their scope, while a ValidationPipe leaves the reply to FrameX', async () => {
    const seen: string[] = [];
    const pipeOf = (name: string) => ({
      transform: (value, { type, data, metatype }) => (
        seen.push(`${name} ${type} ${data} ${metatype.name}`),
        value
      ),
    });
    @Injectable({ scope: Scope.REQUEST })
    class Signing {
      constructor(@Inject(REQUEST) private readonly request) {}
      transform(value, { metatype }) {
        return metatype === Note && value.text
          ? { text: `${value.text}, ${this.request.query.by}` }
          : value;
      }
    }
    @Plugin({ name: 'notes', version: '1' })
    class NotesPlugin {
      @OnRequest('/notes/{id}', { methods: ['POST'] })
      @UsePipes(new ValidationPipe())
      add(@Arg('id') _id: number, @Body() note: Note) {
        return note.text;
      }
    }
    const providers = [
      { provide: APP_PIPE, useClass: Signing, scope: Scope.REQUEST },
      { provide: APP_PIPE, useValue: pipeOf('global') },
      { provide: APP_PIPE, useClass: class extends ValidationPipe {} },
    ];
    const { data, status } = await startHost({ imports: [framex([NotesPlugin])], providers });

    expect(await data('/api/v1/notes/1?by=Ada', { json: { text: 'hi' } })).toBe('hi, Ada');
    expect(seen).toEqual(['global param id Number', 'global body undefined Note']);
    expect([
      await data('/api/v1/notes/1?by=Bo', { json: { text: 'hi' } }),
      await status('/api/v1/notes/1', { json: {} }),
    ]).toEqual(['hi, Bo', 422]);
  });

  enum Colour {
    Red = 'red',
    Blue = 'blue',
  }
  const UUID = '3f2b1c9e-8a47-4d2e-9c1b-5e6f7a8b9c0d';
  class Parsing {
    get(
      @Param('id', ParseIntPipe) id: number,
      @Query('page', new DefaultValuePipe(1), ParseIntPipe) page: number,
      @Query('colour', new ParseEnumPipe(Colour)) colour: Colour,
      @Query('price', new ParseFloatPipe({ optional: true })) price?: number,
      @Query('sale', new DefaultValuePipe(false), ParseBoolPipe) sale?: boolean,
      @Query('ids', new ParseArrayPipe({ items: Number, optional: true })) ids?: number[],
      @Query('tags', new ParseArrayPipe({ optional: true })) tags?: string[],
      @Query('user', new ParseUUIDPipe({ optional: true, errorHttpStatusCode: 404 })) user?: string,
      @Query('since', new ParseDatePipe({ optional: true })) since?: Date,
      @Query('sort', new DefaultValuePipe('name')) sort?: string,
    ) {
      return {
        id,
        page,
        colour,
        price,
        sale,
        ids,
        tags,
        user,
        year: since?.getUTCFullYear(),
        sort,
      };
    }
  }
  OnRequest('/items/{id}')(Parsing.prototype, 'get', {});
  @Plugin({ name: 'items', version: '1', providers: [Parsing] })
  class ItemsPlugin {}
  @Plugin({ name: 'caller', version: '1', requiredRemoteApis: ['/api/v1/items/{id}'] })
  class CallerPlugin {}

  test.each<[number, object]>([
    [200, { id: 7, colour: 'red' }],
    [
      200,
      {
        id: '7',
        colour: 'blue',
        page: 2,
        price: 1.5,
        sale: true,
        ids: [1, 2],
        tags: [1, 'b'],
        user: UUID,
        since: new Date('2024-05-06'),
        sort: 'age',
      },
    ],
    [200, { id: 7, colour: 'red', ids: '1,2', sale: 'false' }],
    [400, { id: 1.5, colour: 'red' }],
    [400, { id: 7, colour: 'green' }],
    [400, { id: 7, colour: 'red', sale: 'yes' }],
    [400, { id: 7, colour: 'red', ids: [1, 'x'] }],
    [404, { id: 7, colour: 'red', user: 'ada' }],
  ])("of Nest's own give %i by name as over HTTP: %j", async (status, args) => {
    const { api, send } = await startApp({ plugins: [ItemsPlugin, CallerPlugin] });
    const { id, ...rest } = JSON.parse(JSON.stringify(args));
    const query = Object.entries(rest).flatMap(([name, value]) =>
      [value].flat().map((each) => `${name}=${each}`),
    );
    const { body } = await send(`/api/v1/items/${id}?${query.join('&')}`);
    const { value, error } = await api.tryPluginApi('/api/v1/items/{id}', args);
    expect([body.status, error?.status ?? 200, error?.message ?? 'success', value]).toEqual([
      status,
      status,
      body.message,
      body.data,
    ]);
  });

  test("of Nest's own are typed in the docs, and a hook can change their values", async () => {
    @Plugin({ name: 'pager', version: '1' })
    class PagerPlugin {
      @OnHook('before', '/api/v1/items/{id}') next(call) {
        call.args.page += 1;
      }
    }
    const { send, data, status } = await startApp({ plugins: [ItemsPlugin, PagerPlugin] });
    const { parameters } = (await send('/api/v1/openapi.json')).body.paths['/api/v1/items/{id}']
      .get;
    expect(parameters.map(({ name, required, schema }) => [name, required, schema])).toEqual([
      ['id', true, { type: 'integer' }],
      ['page', false, { type: 'integer', default: 1 }],
      ['colour', true, { type: 'string', enum: ['red', 'blue'] }],
      ['price', false, { type: 'number' }],
      ['sale', false, { type: 'boolean', default: false }],
      ['ids', false, { type: 'array', items: { type: 'number' } }],
      ['tags', false, { type: 'array', items: { type: 'string' } }],
      ['user', false, { type: 'string', format: 'uuid' }],
      ['since', false, { type: 'string', format: 'date-time' }],
      ['sort', false, { type: 'string', default: 'name' }],
    ]);
    expect(await data('/api/v1/items/1?colour=red&since=2024-05-06')).toMatchObject({
      page: 2,
      year: 2024,
    });
    expect(await status('/api/v1/items/1')).toBe(400);
  });

  test('of a subclass, or two for one value, keep an API to HTTP', async () => {
    class Doubling extends ParseIntPipe {
      override transform = async (value) => 2 * value;
    }
    @Plugin({ name: 'odd', version: '1' })
    class OddPlugin {
      @OnRequest('/double') double(@Query('n', Doubling) n: number) {
        return n;
      }
      @OnRequest('/twice') twice(@Query('n', ParseIntPipe) n: number, @Query('n') text: string) {
        return [n, text];
      }
    }
    const { data, api } = await startApp({ plugins: [OddPlugin] });
    expect([await data('/api/v1/double?n=2'), await data('/api/v1/twice?n=2')]).toEqual([
      4,
      [2, '2'],
    ]);
    await expect(api.callPluginApi('/api/v1/double', { n: 2 })).rejects.toThrow('over HTTP only');
  });
});

describe('names', () => {
  const pluginWith = (path, options) => {
    @Plugin({ name: 'named', version: '1' })
    class NamedPlugin {
      @OnRequest('/x') old() {
        return 'old';
      }
      @OnRequest(path, options) next(@Arg('n', { default: 1 }) n: number) {
        return n;
      }
    }
    return NamedPlugin;
  };

  test.each(['/x', '/api/v2/x'])(
    '%s with version 2 is /api/v2/x, in the envelope, beside version 1',
    async (path) => {
      const { data, send, app } = await startHost(
        { imports: [framex([pluginWith(path, { version: 2 })])] },
        (app) => app.setGlobalPrefix('shop'),
      );
      expect([
        await data('/api/v1/x'),
        await data('/api/v2/x'),
        await app.get(PluginApiService).callPluginApi('/api/v2/x', { n: 3 }),
      ]).toEqual(['old', 1, 3]);
      expect((await send('/api/v2/x?n=a')).body).toMatchObject({
        status: 422,
        code: 'VALIDATION_FAILED',
      });
    },
  );

  test.each([
    ['/y', { version: 1.5 }, 'must be a whole number'],
    ['/y', { version: 2, apiPrefix: false }, 'its apiPrefix is false'],
    ['/api/v1/y', { version: 2 }, 'its path names another'],
    [undefined, { version: 2 }, 'has a version and no path'],
  ])('%s with %j fails the boot', async (path, options, message) => {
    await expect(startApp({ plugins: [pluginWith(path, options)] })).rejects.toThrow(message);
  });

  test("a function's path is a second name, with no route, which no pattern of paths takes in", async () => {
    @Plugin({ name: 'caller', version: '1', requiredRemoteApis: ['/api/v1/lookup'] })
    class CallerPlugin {
      @OnHook('replace', '/api/v1/*') all() {
        return 'hooked';
      }
    }
    const { api, status } = await startApp({
      plugins: [pluginWith('/lookup', { callType: ApiType.FUNC }), CallerPlugin],
    });
    expect([
      await api.callPluginApi('/api/v1/lookup', { n: 2 }),
      await api.callPluginApi('named.NamedPlugin.next'),
      await status('/api/v1/lookup'),
    ]).toEqual([2, 1, 404]);
  });

  test("a route keeps its name against a function's path, with a warning", async () => {
    const logs = captureLogs();
    const { api } = await startApp({ plugins: [pluginWith('/x', { callType: ApiType.FUNC })] });
    expect(await api.callPluginApi('/api/v1/x')).toBe('old');
    expect(logs.text()).toContain(
      '"/api/v1/x" calls GET /api/v1/x, so it is no second name for named.NamedPlugin.next',
    );
  });
});

describe('documents', () => {
  class Line {
    @IsInt() @IsPositive() count!: number;
  }
  class Order {
    @Type(() => Line) lines!: Line[];
  }
  /** As Swagger's CLI plugin leaves a class. The package test has the plugin itself do so. */
  class Person {
    @IsString() name!: string;
    age?: number;
    static _OPENAPI_METADATA_FACTORY() {
      return {
        name: { required: true, type: () => String, description: 'In full' },
        age: { required: false, type: () => Number },
      };
    }
  }
  @Controller('people')
  class PeopleController {
    @Post() add(@Body() _person: Person) {}
  }
  @Controller('cats')
  class CatsController {
    @Get() all() {}
  }
  @Plugin({ name: 'orders', version: '1', controllers: [CatsController] })
  class OrdersPlugin {
    @OnRequest('/orders/{id}', { methods: ['POST', 'PUT'], returns: [Line], summary: 'Saves' })
    save(
      @Arg('id') _id: number,
      @Arg('dry', { default: false }) _dry: boolean,
      @Arg('model') _order: Order,
    ) {}
    @OnRequest('/people', { methods: ['POST'] })
    @ApiOperation({ description: 'Adds one' })
    @ApiQuery({ name: 'trace', required: false })
    @ApiOkResponse({ type: Person })
    @ApiBearerAuth()
    add(@Body() _person: Person, @Query('n', ParseIntPipe) _n: number) {}
  }
  const OtherOrder = class Order {};
  IsString()(OtherOrder.prototype, 'reference');
  @Plugin({ name: 'bills', version: '1' })
  class BillsPlugin {
    @OnRequest('/bills', { methods: ['POST'] }) bill(
      @Arg('model', { type: OtherOrder }) _order: object,
    ) {}
  }

  test.each(['before', 'after'])(
    "the host's own, made %s the app is initialised, has the operations of ours",
    async (when) => {
      const logs = captureLogs();
      let theirs;
      const create = (app) =>
        (theirs = JSON.parse(
          JSON.stringify(
            SwaggerModule.createDocument(app, new DocumentBuilder().addBearerAuth().build()),
          ),
        ));
      const { app, send } = await startHost(
        { imports: [framex([OrdersPlugin, BillsPlugin])], controllers: [PeopleController] },
        (app) => {
          setupFramex(app.setGlobalPrefix('shop'));
          if (when === 'before') create(app);
        },
      );
      if (when === 'after') create(app);
      const ours = (await send('/api/v1/openapi.json')).body;
      await expectValidDocument(theirs);
      await expectValidDocument(ours);

      upgradeSchemas(theirs);
      // OpenAPI 3.0 has `example` for `examples`, and Swagger always lists parameters and gives no title.
      const comparable = (value) =>
        JSON.parse(
          JSON.stringify(value, (key, each) =>
            /^(examples?|title)$/.test(key) || each?.length === 0 ? undefined : each,
          ),
        );
      for (const path of ['/api/v1/orders/{id}', '/api/v1/people', '/api/v1/bills'])
        expect(comparable(theirs.paths[path])).toEqual(comparable(ours.paths[path]));
      expect(comparable(theirs.components.schemas)).toEqual(comparable(ours.components.schemas));
      expect(Object.keys(theirs.paths)).toEqual(
        expect.arrayContaining(['/shop/people', '/plugins/orders/cats']),
      );
      expect(logs.text()).not.toContain('warn');
    },
  );

  test('a class that the host and a plugin share is one schema, with its comments', async () => {
    const { send } = await startHost(
      { imports: [framex([OrdersPlugin, BillsPlugin])], controllers: [PeopleController] },
      setupFramex,
    );
    const { schemas } = (await send('/api/v1/openapi.json')).body.components;
    expect(Object.keys(schemas).sort()).toEqual([
      'FramexError',
      'Line',
      'Order',
      'Order_bills',
      'Person',
    ]);
    expect(schemas.Person).toMatchObject({
      properties: { name: { type: 'string', description: 'In full' }, age: { type: 'number' } },
      required: ['name'],
    });
  });

  test('server.title and server.description name the service', async () => {
    const { send } = await startApp({
      settings: { server: { title: 'Tea </title> & Co', description: 'Sells **tea**.' } },
    });
    expect((await send('/api/v1/openapi.json')).body.info).toMatchObject({
      title: 'Tea </title> & Co',
      description: expect.stringMatching(/^Sells \*\*tea\*\*\.\n\n\| Started/),
    });
    expect((await send('/docs')).text).toContain('<title>Tea &#60;/title> &#38; Co</title>');
  });
});

test("an upload keeps its file's name, in a storage too", async () => {
  const destination = folderWith();
  @Plugin({
    name: 'files',
    version: '1',
    imports: [
      MulterModule.register({
        storage: diskStorage({
          destination,
          filename: (_, file, done) => done(null, file.originalname),
        }),
      }),
    ],
  })
  class FilesPlugin {
    @OnRequest('/one', { methods: ['POST'] }) @UseInterceptors(FileInterceptor('file')) one(
      @UploadedFile() file,
    ) {
      return file.originalname;
    }
    @OnRequest('/any', { methods: ['POST'] })
    @UseInterceptors(AnyFilesInterceptor({ defParamCharset: 'utf8' }))
    any(@UploadedFiles() [file]) {
      return file.originalname;
    }
  }
  const { data } = await startApp({ plugins: [FilesPlugin] });
  const names = ['café.txt', 'résumé 报告.pdf'];
  for (const path of ['one', 'any'])
    for (const name of names)
      expect(await data(`/api/v1/${path}`, { body: formOf({ file: new File(['x'], name) }) })).toBe(
        name,
      );
  expect(readdirSync(destination).sort()).toEqual(names);
});

test("Nest's hooks, ModuleRef, transient providers and RouterModule work", async () => {
  const journal: string[] = [];
  @Injectable({ scope: Scope.TRANSIENT })
  class Own {}
  @Controller('cats')
  class CatsController {
    @Get() all() {}
  }
  @Plugin({ name: 'pets', version: '1', providers: [Own], controllers: [CatsController] })
  class PetsPlugin {
    constructor(
      readonly moduleRef: ModuleRef,
      readonly first: Own,
      readonly second: Own,
    ) {}
    onModuleInit = () => journal.push('init');
    onStart = () => journal.push('start');
    onApplicationBootstrap = () => journal.push('bootstrap');
    onStop = () => journal.push('stop');
    beforeApplicationShutdown = () => journal.push('before shutdown');
    onApplicationShutdown = () => journal.push('shutdown');
  }
  @Plugin({ name: 'admin', version: '1', mount: 'root', controllers: [CatsController] })
  class AdminPlugin {}
  const { app, status } = await startHost({
    imports: [
      framex([PetsPlugin, AdminPlugin]),
      RouterModule.register([{ path: 'admin', module: AdminPlugin }]),
    ],
  });
  expect([
    await status('/admin/cats'),
    await status('/plugins/pets/cats'),
    await status('/cats'),
  ]).toEqual([200, 200, 404]);

  const { moduleRef } = app.get(PetsPlugin);
  expect([moduleRef.get(CatsController), await moduleRef.resolve(Own)]).toEqual([
    expect.any(CatsController),
    expect.any(Own),
  ]);
  await app.close();
  expect(journal).toEqual(['init', 'start', 'bootstrap', 'stop', 'before shutdown', 'shutdown']);
});

test('the boot names what does nothing in a plugin', async () => {
  const logs = captureLogs();
  class Made {
    @OnRequest('/made') get() {}
  }
  @Controller({ path: 'cats', version: '2' })
  class CatsController {
    @Get() all() {}
    @OnCommand('count') count() {}
  }
  @Global()
  @Plugin({
    name: 'pets',
    version: '1',
    exports: [],
    controllers: [CatsController],
    providers: [{ provide: 'MADE', useFactory: () => new Made() }],
  } as any)
  class PetsPlugin {
    @OnRequest('/pets') @Version('2') get() {}
  }
  const rooted = (name: string, version: string) => {
    @Controller({ path: 'dogs', version })
    class DogsController {
      @Get() all() {}
    }
    @Plugin({ name, version: '1', mount: 'root', controllers: [DogsController] })
    class DogsPlugin {}
    return DogsPlugin;
  };
  await startHost(
    {
      imports: [
        framex([PetsPlugin, rooted('old', '1'), rooted('new', '2')]),
        RouterModule.register([{ path: 'admin', module: PetsPlugin }]),
      ],
    },
    (app) => app.enableVersioning({ type: VersioningType.HEADER, header: 'X-Version' }),
  );
  expect(logs.lines.filter((line) => line.startsWith('warn'))).toEqual(
    [
      'the option "exports"',
      '@Global()',
      'a path in RouterModule',
      'CatsController, whose version does not apply',
      'pets.PetsPlugin.get has @Version()',
      'Made has @OnRequest',
      'CatsController has @OnRequest or one of its kin',
      'GET /dogs is a route of a controller of plugin "old" and of a controller of plugin "new"',
    ].map((text) => expect.stringContaining(text)),
  );
});

test.each(['in the settings', 'at run time'])(
  'disabling a plugin %s names what goes on running',
  async (how) => {
    const logs = captureLogs();
    @Injectable()
    class Jobs {
      @Interval(60_000) purge() {}
    }
    @Plugin({ name: 'jobs', version: '1', providers: [Jobs], imports: [ScheduleModule.forRoot()] })
    class JobsPlugin {}
    const { app } = await startApp({
      plugins: [JobsPlugin],
      settings: { disabledPlugins: how === 'at run time' ? [] : ['jobs'] },
    });
    if (how === 'at run time') await app.get(PluginDirectory).disable('jobs');
    expect(logs.text()).toContain(
      'Plugin "jobs" is disabled, but Nest goes on running the schedule Jobs.purge.',
    );
  },
);

test('an option or a decorator that is ignored fails the boot, if it may be there to protect', async () => {
  @Plugin({ name: 'typos', version: '1', provider: [] } as any)
  @Module({ providers: [] })
  @Controller({ host: 'admin.example.com' })
  class Typos {
    @OnRequest('/a', { call_type: 'func', cache: { keybuilder: String } } as any) a() {}
  }
  expect((await startApp({ plugins: [Typos] }).catch(String)).toString().split('\n')).toEqual(
    [
      'the option "provider", which does nothing. Did you mean "providers"?',
      '@Module() too',
      '@Controller() too',
      'typos.Typos.a has the option "call_type", which does nothing. Did you mean "callType"?',
      'typos.Typos.a has the option "keybuilder"',
    ].map((text) => expect.stringContaining(text)),
  );
});

test.each([
  ['a listener', OnBusEvent('a')],
  ['a timer', OnTimer({ every: 60 })],
])('%s that would never run fails the boot', async (kind, On: any) => {
  class Made {
    @On run() {}
  }
  @Plugin({
    name: 'pets',
    version: '1',
    providers: [{ provide: 'MADE', useFactory: () => new Made() }],
  })
  class PetsPlugin {}
  await expect(startApp({ plugins: [PetsPlugin] })).rejects.toThrow(
    `Made has ${kind} that would never run`,
  );
});

test('an argument whose class shows no field fails the boot', async () => {
  class Note {
    declare text: string;
  }
  @Plugin({ name: 'notes', version: '1' })
  class NotesPlugin {
    @OnRequest('/notes', { methods: ['POST'] }) add(@Arg('model') _model: Note) {}
  }
  await expect(startApp({ plugins: [NotesPlugin] })).rejects.toThrow(
    'takes Note, which has no field',
  );
});

test('an unknown option fails the boot, or is a warning where it can change no result', async () => {
  const logs = captureLogs();
  const given: any = (options) => options;
  @Controller('cats')
  class CatsController {
    @Get() all(@Arg('dryRun') _dryRun: boolean) {}
  }
  @Plugin({ name: 'typos', version: '1', controllers: [CatsController] })
  class Typos {
    @OnRequest('/a') a(@Arg('n', given({ optinal: true })) _n: number) {}
    @OnHook('before', '/api/v1/a', given({ order: 1 })) b() {}
    @OnCommand('c', given({ description: 'c' })) c() {}
    @OnBusEvent('d', given({ retries: 1 })) d() {}
    @OnTimer(given({ cron: '0 3 * * *', timezone: 'UTC' })) e() {}
    @OnTimer(given({ every: 60, timeZone: 'UTC' })) f() {}
    @OnProxy(given({ served: true })) async g() {}
  }
  const refusal = await startApp({ plugins: [Typos] }).catch(String);
  for (const problem of [
    'typos.Typos.a has an argument "n" with the option "optinal"',
    'Typos.b has the option "order"',
    'Typos.c has the option "description"',
    'Typos.d has the option "retries"',
    'Typos.e has the option "timezone", which does nothing. Did you mean "timeZone"?',
    'Typos.f has a timeZone, which does nothing without cron',
    'Typos.g has the option "served"',
    'CatsController.all has @Arg or @CallSignal',
  ])
    expect(refusal).toContain(problem);

  @Plugin(given({ name: 'idle', version: '1', staticFallback: true }))
  class Idle {
    @Remote(given({ threads: 2 })) h() {}
  }
  await startApp({ plugins: [Idle], settings: { server: { corsExposeHeaders: ['X-A'] } } });
  for (const warning of [
    'has staticFallback, which does nothing without staticDir',
    'Idle.h has the option "threads"',
    'cors_expose_headers does nothing without server.cors_origins',
  ])
    expect(logs.text()).toContain(warning);
});
