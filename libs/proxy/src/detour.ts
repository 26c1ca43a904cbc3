import { channel } from 'node:diagnostics_channel';

/** Published before each request to an upstream. A cassette subscribes, and fills in `via`. */
export interface Detour {
  readonly origin: string;
  via?: { origin: string; base: string };
}

export const UPSTREAM_CHANNEL = channel('framex.upstream');

export function detourFor(origin: string): Detour['via'] {
  if (!UPSTREAM_CHANNEL.hasSubscribers) return undefined;
  const detour: Detour = { origin };
  UPSTREAM_CHANNEL.publish(detour);
  return detour.via;
}
