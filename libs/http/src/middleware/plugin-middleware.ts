import {
  Inject,
  Injectable,
  type MiddlewareConsumer,
  type NestModule,
  type Type,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { ExpressAdapter } from '@nestjs/platform-express';
import { Lifecycle, pluginMetadataOf, pluginOfModule, PluginRuntime, type Role, ROLE } from '#core';
import { MiddlewareSteering } from '../internals/middleware-steering.js';
import { PluginControllers } from '../routing/plugin-controllers.js';
import {
  isCatchAll,
  isUnitClass,
  MiddlewareScope,
  pathOf,
  type Target,
} from './middleware-scope.js';

type ConfigProxy = ReturnType<MiddlewareConsumer['apply']>;

/** Lets the `configure` of a plugin, and that of any module, reach the routes of plugins. */
@Injectable()
export class PluginMiddleware {
  /** What each `forRoutes` named, and the plugin that said it. */
  private readonly uses: { owner?: PluginRuntime; targets: Target[] }[] = [];

  constructor(
    private readonly modules: ModulesContainer,
    private readonly controllers: PluginControllers,
    private readonly lifecycle: Lifecycle,
    @Inject(ROLE) private readonly role: Role,
  ) {
    lifecycle.attach('http', {
      warnings: () => [...new Set(this.uses.flatMap((use) => this.review(use)))],
    });
  }

  /** Call it before Nest runs any `configure`, and the result once it has mounted the middleware. */
  install(adapter: ExpressAdapter): () => void {
    const steering = new MiddlewareSteering(adapter);
    for (const { metatype, instance } of this.modules.values()) {
      const name = pluginOfModule(metatype)?.metadata.name;
      const owner = name === undefined ? undefined : this.lifecycle.runtime(name);
      const source = (owner ? owner.instances?.[0] : instance) as Partial<NestModule> | undefined;
      const isApi = owner?.definition.units[0].handlers.some(
        ({ method }) => method === 'configure',
      );
      if (typeof source?.configure !== 'function' || isApi) continue;
      const configure = source.configure.bind(source);
      instance.configure = (consumer): unknown => configure(this.wrap(consumer, steering, owner));
    }
    return () => steering.check();
  }

  private wrap(
    consumer: MiddlewareConsumer,
    steering: MiddlewareSteering,
    owner?: PluginRuntime,
  ): MiddlewareConsumer {
    const apply = (...middleware: Parameters<MiddlewareConsumer['apply']>): ConfigProxy => {
      const excluded: Target[] = [];
      const proxy: ConfigProxy = {
        exclude: (...targets) => (excluded.push(...targets), proxy),
        forRoutes: (...targets) => {
          this.uses.push({ owner, targets });
          const scope = new MiddlewareScope(
            targets,
            excluded,
            this.controllers.routes,
            owner?.name,
          );
          const ofNest = (all: Target[]): string[] =>
            all.filter((target) => !isUnitClass(target)) as string[];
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

  private review({ owner, targets }: PluginMiddleware['uses'][number]): string[] {
    if (owner) {
      if (this.role.mode === 'local' || !owner.hosted) return [];
      return targets
        .filter((target) => !this.isOwn(owner, target))
        .map(
          (target) =>
            `Plugin "${owner.name}" applies middleware to ${typeof target === 'function' ? target.name : pathOf(target)}, but in a cluster it runs for that plugin's own routes alone. For those of others, apply it in a module of the app.`,
        );
    }
    return targets.flatMap((target) => {
      const name = pluginMetadataOf(target)?.name;
      if (
        name === undefined ||
        !this.role.ingress ||
        this.lifecycle.runtime(name) ||
        this.lifecycle.supervised.has(name)
      )
        return [];
      return `A module applies middleware to plugin "${name}", which this app does not run, so it covers nothing. Apply it in that plugin's own configure().`;
    });
  }

  private isOwn({ name, definition }: PluginRuntime, target: Target): boolean {
    const classes: Type[] = [
      ...definition.units.map(({ type }) => type),
      ...(definition.metadata.controllers ?? []),
    ];
    if (typeof target === 'function') return classes.includes(target);
    const paths = [
      ...this.controllers.routes.filter(({ plugin }) => plugin === name).map(({ path }) => path),
      ...definition.units.flatMap(({ handlers }) =>
        handlers.flatMap(({ description }) => description.route?.path ?? []),
      ),
    ];
    const [, segment = ''] = pathOf(target)
      .replace(/^\/(api\/v\d+|plugins)(?=\/)/, '')
      .split(/[/{]/);
    return (
      !isCatchAll(target) &&
      paths.some((path) => path.split('/').includes(segment) || segment.startsWith(':'))
    );
  }
}
