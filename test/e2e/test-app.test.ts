import { CallUser, OnRequest, Plugin, PluginStore } from 'framex';
import { asUser, storeOf } from 'framex/testing';
import { expect, test } from 'vitest';
import { startApp } from '../support/app.js';

@Plugin({ name: 'visits', version: '1' })
class VisitsPlugin {
  constructor(private readonly store: PluginStore) {}
  @OnRequest('/visits') visit(@CallUser() user = { sub: 'guest' }) {
    return this.store.update(user.sub, (count: any = 0) => count + 1);
  }
}

const auth = {
  bearer: {
    jwksUrl: 'https://id.invalid/keys',
    issuer: 'https://id.invalid',
    audience: 'shop',
    scopeClaims: ['roles'],
  },
  rules: { '/api/v1/visits': { scopes: ['member'] } },
};

test.each([{}, { auth }])(
  'a test acts as a user, and reaches the store, under %j',
  async (settings) => {
    const { app, data } = await startApp({ plugins: [VisitsPlugin], settings });
    const store = storeOf(app, 'visits');
    await store.set('ada', 41);
    const visit = (sub: string) =>
      data('/api/v1/visits', { headers: asUser(app, { sub, roles: ['member'] }) });
    expect([await visit('ada'), await visit('bob'), await store.get('ada')]).toEqual([42, 1, 42]);
    expect(() => storeOf(app, 'visit')).toThrow('Did you mean "visits"?');
  },
);

test("a user's scopes are checked, and another app does not know the user", async () => {
  const one = await startApp({ plugins: [VisitsPlugin], settings: { auth } });
  const other = await startApp({ plugins: [VisitsPlugin], settings: { auth } });
  const headers = asUser(one.app, { sub: 'ada', roles: [] });
  expect([
    await one.status('/api/v1/visits', { headers }),
    await other.status('/api/v1/visits', { headers }),
  ]).toEqual([403, 401]);
});
