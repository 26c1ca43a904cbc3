import type { Api, ApiRegistry } from '#core';

/** What a job's name calls now, wherever that runs. */
export function findApi({ index }: ApiRegistry, name: string): Api | undefined {
  const [api, second] = index.byName.get(name) ?? [index.byId.get(name)];
  return second || api?.description.stream ? undefined : api;
}
