import { Inject, Injectable, type Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { BootError } from '#common';
import {
  handlersOf,
  hasHandlers,
  Lifecycle,
  pluginOfModule,
  PluginRuntime,
  type Role,
  ROLE,
} from '#core';
import { AppOutline } from '../app-wide/app-outline.js';
import { classOf } from '../app-wide/module-contents.js';
import { appWideKindOf } from '../internals/app-wide-providers.js';
import { runnersOf } from '../internals/nest-decorators.js';
import { checkDecorators } from './check-decorators.js';
import { checkIgnored } from './check-ignored.js';
import { checkImports } from './check-imports.js';
import { checkSplit } from './check-split.js';
import { findIdleListeners } from './find-idle-listeners.js';

/** Nothing would show that a handler with one of these triggers was never found. */
const LOSSES: Partial<Record<string, string>> = {
  hook: 'a hook that would never run, so its targets would be served without it',
  event: 'a listener that would never run, so its events would be lost',
  timer: 'a timer that would never run',
};

/** Says at boot what a module could do and a plugin, or a plugin in a cluster, does otherwise. */
@Injectable()
export class PluginChecks {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly lifecycle: Lifecycle,
    @Inject(ROLE) private readonly role: Role,
    @Inject(AppOutline) private readonly outline: AppOutline,
  ) {
    lifecycle.attach('plugins', {
      warnings: () => [
        ...lifecycle.hosted.flatMap((runtime) => this.check(runtime)),
        ...this.findStrayHandlers(),
        ...this.findSplits(),
        ...(role.checks ? findIdleListeners(lifecycle.host.registry) : []),
      ],
    });
  }

  private findSplits(): string[] {
    const { checks, mode, replicaOf, transient, ingress } = this.role;
    const { values } = this.lifecycle.host.settings;
    const minds = mode === 'cluster' || values.server.isolateCalls;
    return checks || (minds && replicaOf === undefined && !transient)
      ? checkSplit(this.outline, values, !ingress)
      : [];
  }

  private check(runtime: PluginRuntime): string[] {
    const { name, definition } = runtime;
    checkIgnored(definition);
    const { providers = [], controllers = [] } = definition.metadata;
    const classes = [
      definition.type,
      ...controllers,
      ...providers.map((provider) => ('useClass' in provider ? provider.useClass : provider)),
    ];
    const runners = classes.flatMap((type) =>
      typeof type === 'function' ? runnersOf(type as Type<object>) : [],
    );
    const enhancers = providers.flatMap((provider) => {
      const kind = appWideKindOf('provide' in provider && provider.provide, undefined);
      return kind ? [[kind, classOf(provider)?.name ?? 'of a factory']] : [];
    });
    runtime.unmanaged = [...runners, ...enhancers].map(([kind, part]) => `the ${kind} ${part}`);

    return [
      ...checkDecorators(definition),
      ...checkImports(definition, this.outline, this.modules),
      ...[...definition.describer.shapes.warnings].map((text) => `Plugin "${name}" ${text}`),
    ];
  }

  /** APIs are read from classes before anything is constructed, so a factory's or another module's are never found. */
  private findStrayHandlers(): string[] {
    const units = new Set<unknown>(
      this.lifecycle.all.flatMap(({ definition }) => definition.units.map(({ type }) => type)),
    );
    const stray = new Set<string>();
    for (const module of this.modules.values()) {
      const { providers, controllers } = module;
      // An ingress speaks for the app's own modules.
      if (this.role.replicaOf !== undefined && !pluginOfModule(module)) continue;
      for (const { instance } of [...providers.values(), ...controllers.values()]) {
        if (!hasHandlers(instance)) continue;
        const type = (instance as object).constructor as Type;
        if (units.has(type)) continue;
        const [loss] = handlersOf(type).flatMap(
          ({ declaration }) => LOSSES[declaration.trigger?.on ?? ''] ?? [],
        );
        if (loss)
          throw new BootError(
            `${type.name} has ${loss}. In a plugin's options, write: providers: [${type.name}]`,
          );
        stray.add(type.name);
      }
    }
    return [...stray].map(
      (name) =>
        `${name} has @OnRequest or one of its kin, which does nothing there. List the class itself in a plugin's "providers".`,
    );
  }
}
