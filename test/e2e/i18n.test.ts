import { expect, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { launchApp, ROOT, serving } from '../support/process.js';
import { NATS } from '../support/programs.js';

const APP = `
  import { Body, Controller, Module, Post } from '@nestjs/common';
  import { APP_FILTER, APP_PIPE } from '@nestjs/core';
  import { IsInt, IsNotEmpty, IsOptional, Min } from 'class-validator';
  import { Arg, FramexModule, OnRequest, Plugin } from 'framex';
  import i18n from '${ROOT}node_modules/nestjs-i18n/dist/index.js';

  class Order {
    @IsNotEmpty({ message: 'validation.EMPTY' }) sku: string;
    @IsOptional() @IsInt() @Min(1, { message: i18n.i18nValidationMessage('validation.MIN') }) count: number;
  }
  @Controller('orders')
  class Orders {
    @Post() order(@Body() order: Order) { return order; }
  }
  @Plugin({ name: 'shop', version: '1' })
  class Shop {
    @OnRequest('/orders', { methods: ['POST'] }) order(@Arg('model') order: Order) { return { ...order, pid: process.pid }; }
  }
  @Module({
    imports: [
      i18n.I18nModule.forRoot({
        fallbackLanguage: 'en',
        loaderOptions: { path: 'i18n' },
        resolvers: [i18n.AcceptLanguageResolver],
      }),
      FramexModule.forRoot({ plugins: [Shop] }),
    ],
    controllers: [Orders],
    providers: [
      { provide: APP_PIPE, useValue: new i18n.I18nValidationPipe() },
      { provide: APP_FILTER, useValue: new i18n.I18nValidationExceptionFilter({ detailedErrors: false }) },
    ],
  })
  export class AppModule {}`;

test.for([false, true])(
  "nestjs-i18n translates an API's messages as it does a controller's (in a cluster: %s)",
  async (isCluster, { skip }) => {
    skip(isCluster && !NATS);
    const cwd = folderWith({
      'app.ts': APP,
      'i18n/en/validation.json': '{ "EMPTY": "{property} is empty" }',
      'i18n/fr/validation.json':
        '{ "EMPTY": "{property} est vide", "MIN": "{value} est sous {constraints.0}" }',
    });
    const env = { SERVER__USE_CLUSTER: String(isCluster) };
    const service = await serving(launchApp(`${cwd}/app.ts`, { cwd, env }));
    const order = async (path: string, json: object) => {
      const { status, body } = await service.send(path, {
        json,
        headers: { 'accept-language': 'fr' },
      });
      return { status, body };
    };

    const refused = await order('/api/v1/orders', { count: 0 });
    expect(refused.body.message).toEqual(['sku est vide', '0 est sous 1']);
    expect(refused).toEqual(await order('/orders', { count: 0 }));
    const { data } = (await order('/api/v1/orders', { sku: 'a', count: '2' })).body;
    expect([data.count, data.pid !== service.child.pid]).toEqual([2, isCluster]);
    // The pipe would let this pass.
    expect((await order('/api/v1/orders', { sku: 7 })).status).toBe(422);
  },
);
