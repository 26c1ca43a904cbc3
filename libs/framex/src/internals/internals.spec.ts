import { Controller, Global, Injectable, Module } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { APP_GUARD, ModulesContainer, NestFactory } from '@nestjs/core';
import { expect, test } from 'vitest';
import { Settings } from '#config';
import { startHost } from '../../../../test/support/app.js';
import { appWideKindOf } from './app-wide-providers.js';
import { configNamespace } from './config-namespace.js';
import { extendModule } from './extend-module.js';
import { explainInjectionError } from './injection-error.js';
import { preferModule } from './prefer-module.js';
import { previewModule } from './preview.js';
import { rootOf } from './root-of.js';

test('of several providers with one token, app.get gives that of the last module', async () => {
  @Module({ providers: [{ provide: 'WHO', useValue: 'first' }] })
  class First {
    constructor(modules: ModulesContainer) {
      preferModule(modules, [...modules].find(([, { metatype }]) => metatype === First)![0]);
    }
  }
  @Module({ providers: [{ provide: 'WHO', useValue: 'second' }] })
  class Second {}
  expect((await startHost({ imports: [First, Second] })).app.get('WHO')).toBe('first');
});

test('ConfigModule.forFeature serves whatever provides the KEY of its namespace', async () => {
  @Global()
  @Module({
    providers: [{ provide: Settings, useValue: { values: { port: 1 } } }],
    exports: [Settings],
  })
  class Given {}
  const { app } = await startHost({ imports: [Given, await configNamespace()] });
  expect(app.get(ConfigService).get('framex.port')).toBe(1);
});

test("the first line of Nest's injection error names the module", async () => {
  @Injectable()
  class Needy {
    constructor(_absent: Date) {}
  }
  @Module({ providers: [Needy] })
  class FooPluginModule {}
  const error = await startHost({ imports: [FooPluginModule] }).catch((error) => error);
  explainInjectionError(error);
  expect(error.message).toMatch(/^Nest can't resolve .*Needy.*\nName it in that plugin's @Plugin/);
});

test('a module that is known may get other lists before Nest reads them, in that app alone', async () => {
  @Controller()
  class Old {}
  @Controller()
  class New {}
  @Module({ controllers: [Old] })
  class Target {}
  const providers = [{ provide: 'ADDED', useValue: 1 }];
  const extending = extendModule(Target, {
    owner: 'test',
    imports: [Target],
    lists: () => ({ providers, controllers: [New] }),
  });
  const contentOf = async (module) => {
    const modules = (await startHost({ imports: [module] })).app.get(ModulesContainer);
    const target = [...modules.values()].find(({ metatype }) => metatype === Target);
    return [target.providers.has('ADDED'), ...target.controllers.keys()];
  };

  expect([await contentOf(extending), await contentOf(Target)]).toEqual([
    [true, New],
    [false, Old],
  ]);
});

test('a preview constructs a module that has initOnPreview, and the globals that it injects', async () => {
  const made: string[] = [];
  const providerOf = (provide: string, ...inject: string[]) => ({
    provide,
    inject,
    useFactory: () => made.push(provide),
  });
  const globalOf = (name: string) => ({
    module: class {},
    global: true,
    providers: [providerOf(name)],
    exports: [name],
  });
  @Module({ providers: [providerOf('core', 'needed')] })
  class Core {}
  @Module({ imports: [Core, globalOf('needed'), globalOf('other'), previewModule(Core)] })
  class Root {}
  await NestFactory.create(Root, { preview: true, logger: false });

  expect(made).toEqual(['needed', 'core']);
});

test("the root module is the container's second, and a global guard's token begins with its name", async () => {
  const { app } = await startHost({
    providers: [{ provide: APP_GUARD, useValue: { canActivate: () => true } }],
  });
  const modules = app.get(ModulesContainer);
  const root = [...modules.values()].find(({ metatype }) => metatype === rootOf(modules));

  expect([
    root.name,
    ...[...root.providers.keys()].flatMap((token) => appWideKindOf(token, undefined) ?? []),
  ]).toEqual(['HostModule', 'APP_GUARD']);
});
