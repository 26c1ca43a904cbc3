import { type ApiDescription, ownerOf, type RoutePath } from '#core';

/** Where an API, or the mount of a plugin's controllers and files, is served through Nest's pipeline. */
export function routePathsOf(description: ApiDescription): RoutePath[] {
  const { route, trigger, upstream } = description;
  if (trigger?.on !== 'mount') return route && !upstream ? [{ path: route.path, isApi: true }] : [];
  return [
    { path: `/plugins/${ownerOf(description)}/ui`, isApi: true },
    ...(trigger.routes ?? []).map(({ path }) => ({ path, isApi: false })),
  ];
}
