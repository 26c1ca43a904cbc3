import { RequestMethod } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { pathToRegexp } from 'path-to-regexp';

/** Where Nest mounts its 404 and wildcard middleware for an exclusion. `PluginMiddleware` sees to the latter. */
const NOWHERE = '/framex-no-path';

/** Keeps routes, in Express's syntax, where they are under a global prefix. Nest tests routes against `pathRegex` alone. */
export function excludeFromPrefix(config: ApplicationConfig, routes: () => string[]): void {
  const { exclude = [], ...options } = config.getGlobalPrefixOptions();
  if (!config.getGlobalPrefix().replaceAll('/', '') || exclude.some(({ path }) => path === NOWHERE))
    return;
  const ours = [...new Set(routes())].map((route) => ({
    requestMethod: RequestMethod.ALL,
    path: NOWHERE,
    pathRegex: pathToRegexp(route).regexp,
  }));
  config.setGlobalPrefixOptions({ ...options, exclude: [...exclude, ...ours] });
}
