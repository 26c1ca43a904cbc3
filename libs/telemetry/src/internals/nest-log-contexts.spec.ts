import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../../../test/support/upstream.js';
import { RETHROWN, WIRING } from './nest-log-contexts.js';

test('Nest logs its wiring, and the errors that it also throws, under these contexts', async () => {
  @Controller()
  class Cats {
    @Get() all() {}
  }
  @Module({ controllers: [Cats] })
  class Working {}
  @Module({ providers: [{ provide: 'NEEDY', inject: ['ABSENT'], useFactory: () => 1 }] })
  class Broken {}
  const [wiring, errors] = [new Set(), new Set()];
  const logger = {
    log: (...parts) => wiring.add(parts.at(-1)),
    error: (...parts) => errors.add(parts.at(-1)),
    warn() {},
  };

  await expect(NestFactory.create(Broken, { logger, abortOnError: false })).rejects.toThrow(
    'ABSENT',
  );
  const app = await NestFactory.create(Working, { logger });
  onTestFinished(() => app.close());
  const taken = new URL((await startServer(() => undefined)).url).port;
  await expect(app.listen(taken, '127.0.0.1')).rejects.toThrow('EADDRINUSE');
  expect([wiring, errors]).toEqual([WIRING, RETHROWN]);
});
