import { Injectable, type Type } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { pathToRegexp } from 'path-to-regexp';
import { assume } from '#config';
import { type ControllerRoute, Lifecycle, type PluginMetadata, pluginOfModule } from '#core';
import { moveController, routesOf } from '../internals/controller-metadata.js';
import { excludeFromPrefix } from '../internals/exclude-from-prefix.js';
import { beforeSwaggerExplores } from '../internals/swagger-metadata.js';
import { expressPath, withNamedWildcards } from './express-path.js';

export interface PluginRoute {
  readonly plugin: string;
  readonly atRoot: boolean;
  readonly controller: Type;
  readonly method: string;
  readonly path: string;
}

/** Where the routes of plugins are among those that Nest mounts. */
@Injectable()
export class PluginControllers {
  /** The routes of the plugins' own controllers. Known once the app starts to initialise. */
  routes: PluginRoute[] = [];
  /** Of those, the ones that Nest has yet to mount, by `keyOf`. */
  private readonly awaited = new Map<string, PluginRoute[]>();
  private readonly mounted = new Map<string, ControllerRoute[]>();

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly lifecycle: Lifecycle,
  ) {
    // The host may make a document of its own before the app is initialised.
    for (const { metadata, wrapper } of this.own())
      if (metadata.mount !== 'root')
        beforeSwaggerExplores(moveController(wrapper, `/plugins/${metadata.name}`), () =>
          this.escapePrefix(),
        );
  }

  /** Keeps APIs, and all below `/plugins/<name>`, out of the app's global prefix. */
  escapePrefix(): void {
    excludeFromPrefix(this.config, () =>
      this.lifecycle.all.flatMap(({ name, definition: { units, metadata } }) => [
        ...units.flatMap(({ handlers }) =>
          handlers.flatMap(({ description: { route } }) =>
            route ? [expressPath(route.path)] : [],
          ),
        ),
        ...(metadata.controllers?.length && metadata.mount !== 'root'
          ? [`/plugins/${name}{/*rest}`]
          : []),
      ]),
    );
  }

  /** Call it once the app's prefix and versioning are final. */
  locate(): void {
    this.escapePrefix();
    this.routes = this.own().flatMap(({ metadata, module, controller, wrapper }) =>
      routesOf(wrapper, module, this.modules, this.config).map(({ method, path }) => ({
        plugin: metadata.name,
        atRoot: metadata.mount === 'root',
        controller,
        method,
        path: withNamedWildcards(path),
      })),
    );
    for (const route of this.routes)
      this.awaited.set(keyOf(route), [...(this.awaited.get(keyOf(route)) ?? []), route]);
  }

  /** Notes a route that Nest mounts. Returns false if it is the app's own. */
  take(route: ControllerRoute): boolean {
    const plugin = this.awaited.get(keyOf(route))?.shift()?.plugin;
    if (plugin !== undefined)
      this.mounted.set(plugin, [...(this.mounted.get(plugin) ?? []), route]);
    return plugin !== undefined;
  }

  /** Call it once Nest has mounted every controller. */
  publish(): void {
    // Such a route would neither be disabled with its plugin nor reach its replicas.
    const [lost] = [...this.awaited.values()].flat();
    assume(
      !lost,
      '@nestjs/core',
      `it mounts ${lost?.controller.name} at ${lost?.method} ${lost?.path}`,
    );
    for (const [plugin, routes] of this.mounted) this.lifecycle.runtime(plugin)?.claim(routes);
  }

  private own(): {
    metadata: PluginMetadata;
    module: Type;
    controller: Type;
    wrapper: Parameters<typeof moveController>[0];
  }[] {
    return [...this.modules.values()].flatMap(({ metatype: module, controllers }) => {
      const metadata = pluginOfModule(module)?.metadata;
      return [...new Set(metadata?.controllers)].flatMap((controller) => {
        const wrapper = controllers.get(controller);
        return metadata && wrapper ? [{ metadata, module, controller, wrapper }] : [];
      });
    });
  }
}

/** Versions of Nest name a wildcard differently, so a route is known by what it matches. */
function keyOf({ method, path }: { method: string; path: string }): string {
  return `${method} ${pathToRegexp(path.replace(/\/?\{?\/?\*\w+\}?$/, '/*rest')).regexp.source}`;
}
