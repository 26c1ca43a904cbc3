import { Injectable, type Type } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { assume } from '#common';
import {
  type ControllerRoute,
  isMovedController,
  isNestRoute,
  Lifecycle,
  type PluginMetadata,
  pluginOfModule,
} from '#core';
import { moveController, routesOf } from '../internals/controller-metadata.js';
import { excludeFromPrefix } from '../internals/exclude-from-prefix.js';
import { beforeSwaggerExplores } from '../internals/swagger-metadata.js';
import { expressPath } from './express-path.js';

export interface PluginRoute {
  readonly plugin: string;
  readonly atRoot: boolean;
  readonly controller: Type;
  readonly method: string;
  readonly path: string;
  readonly handler: object;
}

/** On a controller's method: itself. Nest copies it to the handler that it mounts. */
const METHOD = 'framex:method';

/** Where the routes of plugins are among those that Nest mounts. */
@Injectable()
export class PluginControllers {
  /** The routes of the plugins' own controllers. Known once the app starts to initialise. */
  routes: PluginRoute[] = [];
  /** Of those, the ones that Nest has yet to mount, by `keyOf`. */
  private readonly awaited = new Map<string, PluginRoute[]>();
  private count = 0;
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
      routesOf(wrapper, module, this.modules, this.config).map((route) => ({
        plugin: metadata.name,
        atRoot: metadata.mount === 'root',
        controller,
        ...route,
      })),
    );
    for (const route of this.routes) {
      Reflect.defineMetadata(METHOD, route.handler, route.handler);
      this.awaited.set(keyOf(route), [...(this.awaited.get(keyOf(route)) ?? []), route]);
    }
  }

  /** Notes a route that Nest mounts. Returns false if it is the app's own. */
  take(route: ControllerRoute, handler: object): boolean {
    const awaited = this.awaited.get(keyOf(route)) ?? [];
    // A method that was replaced on the instance, as a tracer may do, has no metadata.
    const index = awaited.findIndex(
      (each) => !isNestRoute(handler) || each.handler === Reflect.getMetadata(METHOD, handler),
    );
    const plugin = index < 0 ? undefined : awaited.splice(index, 1)[0]?.plugin;
    if (plugin !== undefined)
      this.mounted.set(plugin, [
        ...(this.mounted.get(plugin) ?? []),
        { ...route, position: this.count++ },
      ]);
    return plugin !== undefined;
  }

  /** Whether Nest, which reads a controller's own path, would take it for routes that it does not have. */
  isElsewhere(controller: Type): boolean {
    return (
      isMovedController(controller) &&
      ![...this.modules.values()].some(
        ({ controllers }) => controllers.get(controller)?.metatype === controller,
      )
    );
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
    return [...this.modules.values()].flatMap((host) => {
      const { metatype: module, controllers } = host;
      const metadata = pluginOfModule(host)?.metadata;
      return [...new Set(metadata?.controllers)].flatMap((controller) => {
        const wrapper = controllers.get(controller);
        return metadata && wrapper ? [{ metadata, module, controller, wrapper }] : [];
      });
    });
  }
}

function keyOf({ method, path }: { method: string; path: string }): string {
  return `${method} ${path}`;
}
