import { Inject, Injectable, type MiddlewareConsumer, type NestModule } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { ExpressAdapter } from '@nestjs/platform-express';
import { BootError, messageOf } from '#common';
import {
  type ContainerModule,
  Lifecycle,
  pluginMetadataOf,
  pluginOfModule,
  PluginRuntime,
  type Role,
  ROLE,
} from '#core';
import { MiddlewareSteering } from '../internals/middleware-steering.js';
import { ApiRoutes } from '../routing/api-routes.js';
import { PluginControllers } from '../routing/plugin-controllers.js';
import {
  isUnitClass,
  MiddlewareScope,
  type ScopeContext,
  type Target,
} from './middleware-scope.js';

type ConfigProxy = ReturnType<MiddlewareConsumer['apply']>;

/** Lets the `configure` of a plugin, and that of any module, reach the routes of plugins. */
@Injectable()
export class PluginMiddleware {
  /** What each `forRoutes` named, and the module that said it, with its plugin if it is a plugin's. */
  readonly uses: { module: ContainerModule; owner?: PluginRuntime; targets: Target[] }[] = [];

  constructor(
    private readonly modules: ModulesContainer,
    private readonly controllers: PluginControllers,
    private readonly apiRoutes: ApiRoutes,
    private readonly lifecycle: Lifecycle,
    @Inject(ROLE) private readonly role: Role,
  ) {
    lifecycle.attach('http', {
      prepare: () => this.uses.forEach(({ targets }) => this.checkCovers(targets)),
    });
  }

  /** Call it before Nest runs any `configure`, and the result once it has mounted the middleware. */
  install(adapter: ExpressAdapter): () => void {
    const steering = new MiddlewareSteering(adapter);
    let failure: Error | undefined;
    for (const module of this.modules.values()) {
      const { instance } = module;
      const name = pluginOfModule(module)?.metadata.name;
      const owner = name === undefined ? undefined : this.lifecycle.runtime(name);
      const source = (owner ? owner.instances?.[0] : instance) as Partial<NestModule> | undefined;
      const isApi = owner?.definition.units[0].handlers.some(
        ({ method }) => method === 'configure',
      );
      if (typeof source?.configure !== 'function' || isApi) continue;
      const configure = source.configure.bind(source);
      instance.configure = async (consumer): Promise<void> => {
        try {
          await configure(this.wrap(consumer, steering, module, owner));
        } catch (error) {
          // In a preview its instance has no dependencies, and Nest lets any error pass.
          if (this.role.previews && /undefined|is not a function/.test(messageOf(error))) return;
          throw (failure = owner
            ? new BootError(
                `configure() of plugin "${owner.name}" failed: ${messageOf(error)}\nIt gets Nest's MiddlewareConsumer, as a module's does. If it is for something else, rename it.`,
              )
            : (error as Error));
        }
      };
    }
    return () => {
      if (failure) throw failure;
      steering.check();
    };
  }

  private wrap(
    consumer: MiddlewareConsumer,
    steering: MiddlewareSteering,
    module: ContainerModule,
    owner?: PluginRuntime,
  ): MiddlewareConsumer {
    const context: ScopeContext = {
      apiRoutes: this.apiRoutes,
      controllerRoutes: this.controllers.routes,
      unitsOf: (type) =>
        this.lifecycle.all.flatMap(({ definition }) =>
          definition.units
            .filter((unit) => unit.type === type || unit.type.prototype instanceof type)
            .map(({ name }) => name),
        ),
    };
    const apply = (...middleware: Parameters<MiddlewareConsumer['apply']>): ConfigProxy => {
      const excluded: Target[] = [];
      const proxy: ConfigProxy = {
        exclude: (...targets) => (excluded.push(...targets), proxy),
        forRoutes: (...targets) => {
          this.uses.push({ module, owner, targets });
          const scope = new MiddlewareScope(targets, excluded, context, owner?.name);
          const ofNest = (all: Target[]): string[] =>
            all.filter(
              (target) =>
                typeof target !== 'function' ||
                !(isUnitClass(target) || this.controllers.isElsewhere(target)),
            ) as string[];
          // In a preview, Nest resolves what middleware injects, and has no instance to mount.
          if (this.role.previews) consumer.apply(...middleware).forRoutes();
          else
            steering.apply(consumer, middleware, ofNest(excluded), ofNest(targets), (request) =>
              scope.decide(request),
            );
          return wrapped;
        },
      };
      return proxy;
    };
    const wrapped = Object.create(consumer, { apply: { value: apply } }) as MiddlewareConsumer;
    return wrapped;
  }

  /** A plugin class stands for its APIs, and not for its controllers. */
  private checkCovers(targets: Target[]): void {
    for (const target of targets) {
      const { metadata, units = [] } =
        this.lifecycle.runtime(pluginMetadataOf(target)?.name ?? '')?.definition ?? {};
      const open = (metadata?.controllers ?? []).filter((each) => !targets.includes(each));
      const hasRoute = units.some(({ handlers }) =>
        handlers.some(({ description }) => description.route),
      );
      if (open.length && !hasRoute)
        throw new BootError(
          `Middleware for plugin "${metadata?.name}" covers its APIs. It has none with a route, and its controllers would be served without the middleware. Write: forRoutes(${open.map(({ name }) => name).join(', ')})`,
        );
    }
  }
}
