import { messageOf } from '#common';
import { type Api, failure, internalApi } from '#core';
import type { Upstream } from '../upstream.js';
import { decode, encode } from './codec.js';
import { FUNCTION_IDS, FUNCTIONS_PATH } from './function-ids.js';

/** Runs a proxy function on an upstream. It is sent once, and never falls back to running here. */
export function proxiedFunction(
  name: string,
  { client, shared: { unit, settings } }: Upstream,
): Api {
  return internalApi(
    { id: FUNCTION_IDS.proxied + name, plugin: 'proxy' },
    {
      origin: 'upstream',
      unit,
      async handle({ input }, call) {
        const body = Buffer.from(
          JSON.stringify({ func_name: await encode(name), data: await encode(input) }),
        );
        const reply = await client.send(
          {
            method: 'POST',
            path: FUNCTIONS_PATH,
            query: '',
            headers: { 'content-type': 'application/json' },
            body,
          },
          call,
        );
        return decode(await client.read(reply, call), settings.server.maxBodySize).catch(
          (error: unknown) => {
            throw failure(
              'UPSTREAM_FAILED',
              `The result of proxy function "${name}" ${messageOf(error)}`,
            );
          },
        );
      },
    },
  );
}
