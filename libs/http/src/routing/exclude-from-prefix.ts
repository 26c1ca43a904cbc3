import { RequestMethod } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { pathToRegexp } from 'path-to-regexp';
import { fillTemplate, type PluginRuntime } from '#core';

/** An OpenAPI template in Express's syntax. */
export function expressPath(template: string): string {
  return fillTemplate(template.replace(/[()[\]?+!:*]/g, '\\$&'), (name) => `:${name}`);
}

/** Keeps plugin routes where they are under a global prefix, and under the host's middleware. */
export function excludeFromPrefix(config: ApplicationConfig, runtimes: PluginRuntime[]): void {
  if (!config.getGlobalPrefix()) return;
  const paths = runtimes.flatMap(({ name, definition }) => [
    ...definition.units.flatMap(({ handlers }) =>
      handlers.flatMap(({ description: { route } }) => (route ? [expressPath(route.path)] : [])),
    ),
    ...(definition.metadata.controllers?.length ? [`/plugins/${name}{/*rest}`] : []),
  ]);
  const options = config.getGlobalPrefixOptions();
  const excluded = [...new Set(paths)].map((path) => ({
    path,
    requestMethod: RequestMethod.ALL,
    pathRegex: pathToRegexp(path).regexp,
  }));
  config.setGlobalPrefixOptions({ ...options, exclude: [...(options.exclude ?? []), ...excluded] });
}
