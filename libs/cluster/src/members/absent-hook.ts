import { type Api, type ApiDescription, failure, internalApi, ownerOf } from '#core';

/** Refuses each call that a hook would have seen. It runs first whatever its kind was, so that no handler works in vain. */
export function absentHook(description: ApiDescription): Api {
  const { trigger } = description;
  const message = `Plugin "${ownerOf(description)}" hooks this API, and has no worker left`;
  return internalApi(
    { ...description, trigger: trigger?.on === 'hook' ? { ...trigger, kind: 'before' } : trigger },
    {
      origin: 'cluster',
      handle: () => {
        throw failure('API_UNAVAILABLE', message, { headers: { 'Retry-After': '1' } });
      },
    },
  );
}
