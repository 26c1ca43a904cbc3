import { Global, Injectable, Module } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { ModulesContainer } from '@nestjs/core';
import { expect, test } from 'vitest';
import { Settings } from '#config';
import { startHost } from '../../../../test/support/app.js';
import { configNamespace } from './config-namespace.js';
import { explainInjectionError } from './injection-error.js';
import { preferModule } from './prefer-module.js';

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
