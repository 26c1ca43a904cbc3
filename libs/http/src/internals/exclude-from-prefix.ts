import { RequestMethod } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { pathToRegexp } from 'path-to-regexp';
import { API_PREFIX, type PluginRuntime } from '#core';
import { expressPath } from '../routing/express-path.js';

const NOWHERE = '/framex-no-path';

/**
 * Keeps plugin routes where they are under a global prefix, and under the host's middleware. Of an
 * exclusion, Nest tests routes against `pathRegex`, and mounts wildcard middleware at `path`.
 *
 * Call the result once middleware is mounted, or Nest would mount its 404 at those paths too.
 */
export function excludeFromPrefix(
  config: ApplicationConfig,
  runtimes: PluginRuntime[],
): () => void {
  const prefix = `/${config.getGlobalPrefix().replace(/^\/|\/$/g, '')}/`;
  if (prefix === '//') return () => undefined;
  const routes = runtimes.flatMap(({ name, definition }) => [
    ...definition.units.flatMap(({ handlers }) =>
      handlers.flatMap(({ description: { route } }) => (route ? [expressPath(route.path)] : [])),
    ),
    ...(definition.metadata.controllers?.length ? [`/plugins/${name}{/*rest}`] : []),
  ]);

  // One mount for all of `/api/v1`, which covers APIs that are registered later. A second mount
  // over the same path would run the middleware twice.
  const mountOf = (path: string): string => (path.startsWith(prefix) ? NOWHERE : path);
  const requestMethod = RequestMethod.ALL;
  const excluded = [
    { requestMethod, path: mountOf(`${API_PREFIX}/{*rest}`), pathRegex: /$^/ },
    ...[...new Set(routes)].map((path) => ({
      requestMethod,
      path: path.startsWith(`${API_PREFIX}/`) ? NOWHERE : mountOf(path),
      pathRegex: pathToRegexp(path).regexp,
    })),
  ];
  const options = config.getGlobalPrefixOptions();
  config.setGlobalPrefixOptions({ ...options, exclude: [...(options.exclude ?? []), ...excluded] });
  return () => excluded.forEach((entry) => (entry.path = NOWHERE));
}
