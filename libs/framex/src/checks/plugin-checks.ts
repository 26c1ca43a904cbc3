import { Inject, Injectable, type Type } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE, ModulesContainer } from '@nestjs/core';
import { hasHandlers, Lifecycle, pluginOfModule, PluginRuntime, type Role, ROLE } from '#core';
import { runnersOf } from '../internals/nest-decorators.js';
import { checkDecorators } from './check-decorators.js';
import { checkImports } from './check-imports.js';

/** They are reached through a server, which a replica does not have. */
const NEED_A_PORT = ['gateway', 'GraphQL resolver'];

/** Says at boot what a module could do and a plugin, or a plugin in a cluster, does otherwise. */
@Injectable()
export class PluginChecks {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly lifecycle: Lifecycle,
    @Inject(ROLE) private readonly role: Role,
  ) {
    lifecycle.attach('plugins', {
      warnings: () => [
        ...lifecycle.hosted.flatMap((runtime) => this.check(runtime)),
        ...this.findStrayHandlers(),
      ],
    });
  }

  private check(runtime: PluginRuntime): string[] {
    const { name, definition } = runtime;
    const { providers = [], controllers = [] } = definition.metadata;
    const classes = [
      definition.type,
      ...controllers,
      ...providers.map((provider) => ('useClass' in provider ? provider.useClass : provider)),
    ];
    const runners = classes.flatMap((type) =>
      typeof type === 'function' ? runnersOf(type as Type<object>) : [],
    );
    runtime.unmanaged = runners.map(([kind, part]) => `the ${kind} ${part}`);

    const warnings = [
      ...checkDecorators(definition),
      ...checkImports(definition.metadata),
      ...[...definition.describer.shapes.warnings].map((text) => `Plugin "${name}" ${text}`),
    ];
    if (this.role.mode === 'local') return warnings;
    const globals = [APP_GUARD, APP_INTERCEPTOR, APP_PIPE, APP_FILTER].filter((token) =>
      providers.some((provider) => 'provide' in provider && provider.provide === token),
    );
    return [
      ...warnings,
      ...globals.map(
        (token) =>
          `Plugin "${name}" provides ${token}, but in a cluster it applies to that plugin's own routes alone. For those of others, provide it in a module of the app.`,
      ),
      ...runners
        .filter(([kind]) => NEED_A_PORT.includes(kind))
        .map(
          ([kind, part]) =>
            `Plugin "${name}" has the ${kind} ${part}, but in a cluster it runs in a process with no port. Move it to a module of the app.`,
        ),
    ];
  }

  /** APIs are read from classes before anything is constructed, so a factory's or another module's are never found. */
  private findStrayHandlers(): string[] {
    const units = new Set<unknown>(
      this.lifecycle.all.flatMap(({ definition }) => definition.units.map(({ type }) => type)),
    );
    const stray = new Set<string>();
    for (const { metatype, providers, controllers } of this.modules.values()) {
      // An ingress speaks for the app's own modules.
      if (this.role.replicaOf !== undefined && !pluginOfModule(metatype)) continue;
      for (const { instance } of [...providers.values(), ...controllers.values()]) {
        if (hasHandlers(instance) && !units.has((instance as object).constructor))
          stray.add((instance as object).constructor.name);
      }
    }
    return [...stray].map(
      (name) =>
        `${name} has @OnRequest or one of its kin, which does nothing there. List the class itself in a plugin's "providers".`,
    );
  }
}
