import { expect, test } from 'vitest';
import { startHost } from '../../../../test/support/app.js';
import { isNestError } from './is-nest-error.js';

test("Nest's own errors have a method named what", async () => {
  const providers = [{ provide: 'NEEDY', inject: ['ABSENT'], useFactory: () => 1 }];
  const error = await startHost({ providers }).catch((error) => error);
  expect([error, new Error('ours')].map(isNestError)).toEqual([true, false]);
});
