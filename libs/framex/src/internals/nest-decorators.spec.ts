// The package test does the same for gateways, resolvers, event listeners and message handlers.
import { Controller, Global, Module, Version } from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { Cron, Interval } from '@nestjs/schedule';
import { expect, test } from 'vitest';
import { startHost } from '../../../../test/support/app.js';
import { decoratorsOf, runnersOf } from './nest-decorators.js';

test('these decorators record themselves under the keys that FrameX looks for', async () => {
  @Global()
  @Module({ providers: [] })
  class Routed {}
  @Controller({ version: '1' })
  class Jobs {
    @Interval(1) @Version('2') often() {}
    @Cron('0 3 * * *') nightly() {}
  }
  await startHost({ imports: [Routed, RouterModule.register([{ path: 'a', module: Routed }])] });
  const found = (target) =>
    Object.entries(decoratorsOf(target)).flatMap(([name, has]) => (has ? name : []));

  expect([Routed, Jobs, Jobs.prototype.often].map(found)).toEqual([
    ['module', 'global', 'routerPath'],
    ['controller', 'version'],
    ['version'],
  ]);
  expect(runnersOf(Jobs)).toEqual([
    ['schedule', 'Jobs.often'],
    ['schedule', 'Jobs.nightly'],
  ]);
});
