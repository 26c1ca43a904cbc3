import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';

const SEED = Number(process.env.FUZZ_SEED ?? 41);
const always = fc.constantFrom('a', 'b', 'A', 'a.b');
const maybe = fc.option(always, { nil: undefined });
const TRAITS = {
  host: always,
  forwardedHost: maybe,
  org: maybe,
  language: maybe,
  authorization: maybe,
  cookie: maybe,
  user: maybe,
  plan: maybe,
  path: always,
  query: maybe,
  body: maybe,
};
type Caller = Record<keyof typeof TRAITS, string | undefined>;

/** A caller, and others who each differ from it in one trait at most. */
const crowds = fc
  .tuple(fc.record(TRAITS), fc.record(TRAITS))
  .map(([first, other]): Caller[] => [
    { ...first },
    ...Object.entries(other).map(([trait, value]) => ({ ...first, [trait]: value })),
  ])
  .chain((crowd) => fc.shuffledSubarray(crowd, { minLength: crowd.length }));

function headersOf(caller: Caller) {
  const headers = {
    host: caller.host,
    'x-forwarded-host': caller.forwardedHost,
    'x-org-id': caller.org,
    'accept-language': caller.language,
    authorization: caller.authorization,
    cookie: caller.cookie,
    'x-user': caller.user,
    'x-plan': caller.plan,
    'content-type': 'application/json',
    // These differ each time, and must not cost a hit.
    'user-agent': randomUUID(),
    'x-request-id': randomUUID(),
    traceparent: `00-${randomUUID().replaceAll('-', '')}-0123456789abcdef-01`,
    'x-noise': randomUUID(),
  };
  return JSON.parse(JSON.stringify(headers)) as Record<string, string>;
}

describe.each(['memory', 'file'])('with the cache in %s', (mode) => {
  const cache = { enabled: true, mode, ignore_headers: ['X-User', 'x-plan', 'x-noise'] };

  inBothModes([fixture('tenants.ts')], { CACHE: JSON.stringify(cache) }, (service) => {
    async function ask(route: string, id: string, caller: Caller) {
      const query = caller.query ? `?tenant=${caller.query}` : '';
      const { text, headers } = await service.raw(`/api/v1/${route}/${caller.path}${query}`, {
        method: 'POST',
        headers: headersOf(caller),
        body: JSON.stringify({ id, tenant: caller.body }),
      });
      expect(JSON.parse(text).data).toEqual({ ...caller, id });
      return headers['x-framex-cache-status'];
    }

    test.each(['plain', 'keyed'])(
      'no reply of the %s route reaches another caller, and an equal caller hits',
      (route) =>
        fc.assert(
          fc.asyncProperty(crowds, async (crowd) => {
            const [id, served] = [randomUUID(), new Set<string>()];
            for (const caller of [...crowd, ...crowd]) {
              const known = JSON.stringify(caller);
              expect(await ask(route, id, caller)).toBe(served.has(known) ? 'HIT' : 'MISS');
              served.add(known);
            }
            // Those who ask at once may wait for one run of the handler.
            await Promise.all(crowd.map((caller) => ask(route, `${id} at once`, caller)));
          }),
          { seed: SEED, numRuns: 12 },
        ),
    );
  });
});
