import {
  Body,
  Controller,
  createParamDecorator,
  ParseIntPipe,
  Post,
  Query,
  Req,
  Res,
  UseGuards,
} from '@nestjs/common';
import request from 'supertest';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startHost } from '../../../../test/support/app.js';
import {
  checkNestMetadata,
  guardsOf,
  nestParametersOf,
  setNestParameters,
  takesOverReply,
} from './nest-metadata.js';

const Seven = createParamDecorator(() => 7);

class Sample {
  handle(@Query('n', ParseIntPipe) _n, @Req() _request, @Seven() _seven, @Body() _body) {}
  reply(@Res() _response) {}
}

test("Nest's decorators record what FrameX reads", () => {
  expect(checkNestMetadata).not.toThrow();
  expect(nestParametersOf(Sample, 'handle').sort((a, b) => a.index - b.index)).toMatchObject([
    { kind: 'query', data: 'n', pipes: [ParseIntPipe] },
    { kind: undefined },
    { kind: undefined },
    { kind: 'body' },
  ]);
  expect([takesOverReply(Sample, 'handle'), takesOverReply(Sample, 'reply')]).toEqual([
    false,
    true,
  ]);
});

test('Nest fills the parameters that FrameX records', async () => {
  @Controller()
  class Copy {
    @Post() handle(n, { method }, seven, body, extra) {
      return [n, method, seven, body, extra];
    }
  }
  setNestParameters(Copy, 'handle', [
    ...nestParametersOf(Sample, 'handle'),
    { index: 4, kind: 'query', data: 'x' },
  ]);
  const { app } = await startHost({ controllers: [Copy] });
  const { body } = await request(app.getHttpServer()).post('/?n=1&x=y').send({ a: 1 });
  expect(body).toEqual([1, 'POST', 7, { a: 1 }, 'y']);
});

test('a Nest that keeps its metadata elsewhere fails the boot', async () => {
  vi.resetModules();
  vi.doMock('@nestjs/common/constants.js', async (original) => ({
    ...(await original<object>()),
    ROUTE_ARGS_METADATA: 'moved',
  }));
  onTestFinished(() => void vi.doUnmock('@nestjs/common/constants.js'));
  expect((await import('./nest-metadata.js')).checkNestMetadata).toThrow(
    'cannot run on this version of @nestjs/common: it assumes that it can read the metadata of its parameter decorators',
  );
});

test('each @UseGuards makes a new list, so an empty one can be noticed', () => {
  const descriptor = { value() {} };
  UseGuards({ canActivate: () => false })({}, 'get', descriptor);
  const before = guardsOf(descriptor.value);
  UseGuards()({}, 'get', descriptor);
  expect(guardsOf(descriptor.value)).not.toBe(before);
  expect(guardsOf(descriptor.value)).toEqual(before);
});
