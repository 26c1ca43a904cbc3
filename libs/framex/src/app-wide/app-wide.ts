import { type CanActivate, Inject, Injectable, Logger, type Type } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Request } from 'express';
import {
  APP,
  type AppWidePart,
  type Cluster,
  CLUSTER,
  GUARDS_REWRITES,
  type ContainerModule,
  Lifecycle,
  pluginOfModule,
  type PluginRuntime,
} from '#core';
import { EnvelopeInterceptor, onlyValidates, pathOf, PluginMiddleware } from '#http';
import { appWideKindOf } from '../internals/app-wide-providers.js';
import { hideRunners, isGlobalModule } from '../internals/nest-decorators.js';
import { AppOutline, prefixOf } from './app-outline.js';

/** A part that this process has. One that `reachesOthers` is what a copy of its plugin is started for. */
interface Found extends Omit<AppWidePart, 'plugin'> {
  readonly owner?: PluginRuntime;
  readonly reachesOthers: boolean;
}

/** In a cluster: finds what this process has that acts on the whole app, and which plugins are here as copies for that. */
@Injectable()
export class AppWide {
  private readonly logger = new Logger('FrameX');
  /** Stands in the place of the global guards that only other processes have. */
  private readonly guard: CanActivate = {
    canActivate: (context) => {
      const { route } = (
        context.getType() === 'http' ? context.switchToHttp().getRequest<Request>() : {}
      ) as { route?: { path: string } };
      const path = route?.path ?? '';
      const isApi = this.lifecycle.host.registry.index.routes.some((each) => each.path === path);
      this.cluster?.checkGuarded({ path, isApi });
      return true;
    },
  };

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly lifecycle: Lifecycle,
    private readonly middleware: PluginMiddleware,
    @Inject(AppOutline) private readonly outline: AppOutline,
    @Inject(CLUSTER) private readonly cluster: Cluster | null,
  ) {
    if (!cluster) return;
    if (lifecycle.host.role.ingress) config.addGlobalGuard(this.guard);
    lifecycle.attach('plugins', { prepare: () => this.survey() });
  }

  /** Keeps Nest from running the schedules and listeners of plugins that run elsewhere. Call it before the app initialises. */
  quietOthers(): void {
    for (const module of this.cluster ? this.modules.values() : []) {
      const { providers, controllers } = module;
      const owners = this.ownersOf(module);
      if (!owners.length || owners.some(({ hosted }) => hosted)) continue;
      for (const { instance } of [...providers.values(), ...controllers.values()])
        hideRunners(instance);
    }
  }

  private survey(): void {
    const found = [...this.findProviders(), ...this.findMiddleware(), ...this.findAppEnhancers()];
    for (const { owner, reachesOthers } of found)
      if (owner && reachesOthers) owner.isCopy = !owner.hosted;
    this.markImported();
    this.lifecycle.appWide = found
      .filter(({ owner }) => !owner || owner.hosted || owner.isCopy)
      .map(({ owner, ...part }) => ({ ...part, plugin: owner?.name ?? APP }));

    const { ingress, replicaOf, transient } = this.lifecycle.host.role;
    if (replicaOf !== undefined || transient) return;
    const lines = found.flatMap(({ owner, kind, name, reachesOthers }) => {
      if (!owner || !reachesOthers) return [];
      const act =
        kind === 'middleware'
          ? `applies middleware to ${name}`
          : `provides ${kind.startsWith('APP_') ? kind : `the ${kind} ${name}`}`;
      return `Plugin "${owner.name}" ${act}, but in a cluster that holds only in the processes that have its code. ${
        ingress
          ? 'So each starts a copy of it, which serves no API and runs no listener or timer.'
          : 'Load it in each ingress and each worker.'
      }`;
    });
    for (const line of new Set(lines)) this.logger[ingress ? 'log' : 'warn'](line);
  }

  /** A module that is imported here is a copy too, and so is what it imports. */
  private markImported(): void {
    const { outline, lifecycle } = this;
    const needed = new Set([
      ...outline.app.plugins,
      ...lifecycle.all.flatMap(({ definition, hosted, isCopy }) =>
        hosted || isCopy || (definition.wraps && isGlobalModule(definition.wraps.module))
          ? definition
          : [],
      ),
    ]);
    for (const plugin of needed)
      for (const other of outline.ties.get(plugin) ?? []) needed.add(other);
    for (const runtime of lifecycle.all)
      runtime.isCopy = !runtime.hosted && needed.has(runtime.definition);
  }

  private findProviders(): Found[] {
    return [...this.modules.values()].flatMap((module) =>
      // One that is request-scoped is among the injectables.
      [...module.providers.values(), ...module.injectables.values()].flatMap(
        ({ token, instance, metatype: made }) => {
          const type = (instance as object | undefined)?.constructor as Type | undefined;
          const kind = appWideKindOf(token, type);
          const name =
            [type, made].find((each) => each?.prototype && each !== Object)?.name ??
            `in ${module.name}`;
          const skipsApis = kind === 'APP_PIPE' && onlyValidates(instance);
          return kind
            ? this.attribute(module, { kind, name, prefix: '', skipsApis }, () => true)
            : [];
        },
      ),
    );
  }

  private findMiddleware(): Found[] {
    const { outline } = this;
    return this.middleware.uses.flatMap(({ module, targets }) =>
      targets.flatMap((target) => {
        const isClass = typeof target === 'function';
        if (
          isClass &&
          this.ownersOf(module).some(({ definition }) => outline.owns(definition, target))
        )
          return [];
        return this.attribute(
          module,
          {
            kind: 'middleware',
            name: isClass ? target.name : pathOf(target),
            prefix: prefixOf(target),
          },
          ({ definition }) => outline.reachesOthers(definition, target),
        );
      }),
    );
  }

  /** Those of `app.useGlobalGuards` and its kin. */
  private findAppEnhancers(): Found[] {
    const provided = new Set(
      [...this.modules.values()].flatMap(({ providers }) =>
        [...providers.values()]
          .filter(({ token }) => appWideKindOf(token, undefined))
          .map(({ instance }): unknown => instance),
      ),
    );
    const isOurs = (enhancer: object): boolean =>
      enhancer === this.guard ||
      enhancer instanceof EnvelopeInterceptor ||
      GUARDS_REWRITES in enhancer;
    const of = (kind: Found['kind'], enhancers: object[]): Found[] =>
      enhancers
        .filter((enhancer) => !isOurs(enhancer) && !provided.has(enhancer))
        .map((enhancer) => ({
          id: `global ${kind} ${enhancer.constructor.name}`,
          kind,
          name: enhancer.constructor.name,
          prefix: '',
          skipsApis: onlyValidates(enhancer),
          reachesOthers: true,
        }));
    return [
      ...of('APP_GUARD', this.config.getGlobalGuards()),
      ...of('APP_INTERCEPTOR', this.config.getGlobalInterceptors()),
      ...of('APP_PIPE', this.config.getGlobalPipes()),
    ];
  }

  /** Once for each plugin that brings the module, or for the app if none does. */
  private attribute(
    module: ContainerModule,
    part: Pick<Found, 'kind' | 'name' | 'prefix' | 'skipsApis'>,
    reachesOthers: (owner: PluginRuntime) => boolean,
  ): Found[] {
    const id = `${pluginOfModule(module)?.metadata.name ?? module.name} ${part.kind} ${part.name}`;
    const owners = this.ownersOf(module);
    if (!owners.length) return [{ ...part, id, reachesOthers: true }];
    return owners.map((owner) => ({ ...part, id, owner, reachesOthers: reachesOthers(owner) }));
  }

  private ownersOf(module: ContainerModule): PluginRuntime[] {
    return this.lifecycle.all.filter(
      ({ definition }) =>
        definition === pluginOfModule(module) ||
        this.outline.plugins.get(definition)?.modules.has(module.metatype),
    );
  }
}
