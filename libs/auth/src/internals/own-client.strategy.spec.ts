import { expect, test } from 'vitest';
import { OwnClientStrategy } from './own-client.strategy.js';

test('passport-oauth2 hands the code to our exchange, and passes its error on as it is', async () => {
  const options = {
    authorizationURL: 'http://127.0.0.1:1/a',
    tokenURL: 'http://127.0.0.1:1/t',
    clientID: 'id',
    clientSecret: 's',
  };
  const strategy: any = new OwnClientStrategy(options, () => undefined);
  strategy.exchangeCodeWith((code, parameters, done) => done({ code, parameters }));
  const error = await new Promise((error) =>
    Object.assign(strategy, { error }).authenticate({ query: { code: 'abc' } }),
  );
  expect(error).toEqual({ code: 'abc', parameters: { grant_type: 'authorization_code' } });

  delete strategy._oauth2;
  expect(() => strategy.exchangeCodeWith(() => undefined)).toThrow(
    'cannot run on this version of passport-oauth2',
  );
});
