import { ConflictException } from '@nestjs/common';
import { expect, test } from 'vitest';
import { packOutcome, unpackOutcome } from './outcome.js';
import { packTask, runTask, travelsWhole } from './task.js';

class Service {
  ask() {}
}
class Sums {
  base = new Map([['a', 1]]);
  constructor(readonly service?: Service) {}
  total(more: number) {
    return this.base.get('a')! + more;
  }
  useService() {
    return this.service;
  }
}
const taskOf = (method: string, target: Sums, args: unknown[] = []): any => ({
  declaration: { label: `Sums.${method}`, body: Sums.prototype[method], owner: { type: Sums } },
  target,
  args,
});
const run = (task) => runTask(task.declaration, packTask(task));

test("an instance's data travels, and a service that stays behind is named when it is used", () => {
  const whole = new Sums(new Service());
  expect([
    run(taskOf('total', whole, [2])),
    travelsWhole(taskOf('total', whole)),
    travelsWhole(taskOf('total', new Sums())),
  ]).toEqual([3, false, true]);
  expect(() => run(taskOf('useService', whole))).toThrow('Sums.useService uses this.service');
});

test('an argument or a result that cannot be cloned is named', async () => {
  expect(() => packTask(taskOf('total', new Sums(), [1, () => 2]))).toThrow(
    'Argument 2 of Sums.total',
  );
  const outcome = await packOutcome('Sums.total', () => () => 1);
  expect(() => unpackOutcome(outcome)).toThrow('The result of Sums.total cannot be cloned');
});

test('an error comes back with its class, cause and fields, and an HTTP one with its response', async () => {
  const thrown = (error) =>
    packOutcome('a', () => Promise.reject(error))
      .then(unpackOutcome)
      .catch((caught) => caught);
  const plain = await thrown(Object.assign(new RangeError('far', { cause: 'why' }), { limit: 3 }));
  expect([plain instanceof RangeError, plain.cause, plain.limit]).toEqual([true, 'why', 3]);
  expect((await thrown(new ConflictException({ errors: ['taken'] }))).getResponse()).toMatchObject({
    statusCode: 409,
    errors: ['taken'],
  });
});
