import type { INestApplication, Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { type DocumentFragment, PluginRuntime } from '#core';
import { upgradeSchemas } from '#openapi';
import { ROUTE_KEY } from '../controllers/route-key.js';
import { RunTimeApiController } from '../controllers/run-time-api.controller.js';
import { hasSwaggerDecorator } from '../internals/swagger-metadata.js';

/** What `@ApiBearerAuth()` and `@ApiBasicAuth()` refer to. */
const DEFAULT_SCHEMES = {
  bearer: { type: 'http', scheme: 'bearer' },
  basic: { type: 'http', scheme: 'basic' },
};

/** Runs `@nestjs/swagger` over the controllers that need it, and loads it only if one does. */
export class SwaggerScan {
  private readonly byPlugin = new Map<string, Type>();
  private readonly hostModules: Type[] = [];

  constructor(
    private readonly app: INestApplication,
    modules: ModulesContainer,
  ) {
    for (const { metatype, controllers, providers } of modules.values()) {
      const types = [...controllers.keys()] as Type[];
      const plugin = providers.get(PluginRuntime)?.instance as PluginRuntime | undefined;
      if (plugin && types.some(needsScan)) this.byPlugin.set(plugin.name, metatype);
      else if (!plugin && types.some((type) => type !== RunTimeApiController))
        this.hostModules.push(metatype);
    }
  }

  /** One plugin at a time, since Swagger knows a class by its name alone. */
  async ofPlugin(name: string): Promise<DocumentFragment | undefined> {
    const module = this.byPlugin.get(name);
    return module && this.scan([module], false);
  }

  async ofHost(): Promise<DocumentFragment | undefined> {
    return this.hostModules.length ? this.scan(this.hostModules, true) : undefined;
  }

  private async scan(include: Type[], autoTagControllers: boolean): Promise<DocumentFragment> {
    const { SwaggerModule } = await import('@nestjs/swagger');
    const base = { openapi: '3.0.0', info: { title: '', version: '' } };
    // An empty id tells those that `@ApiOperation` set from those that Swagger would make up.
    const options = autoTagControllers
      ? { include }
      : { include, autoTagControllers, operationIdFactory: () => '' };
    const { paths, components } = JSON.parse(
      JSON.stringify(SwaggerModule.createDocument(this.app, base, options)),
    ) as DocumentFragment;
    upgradeSchemas({ paths, components });
    return { paths, components: { ...components, securitySchemes: DEFAULT_SCHEMES } };
  }
}

/** A generated controller needs it only for Swagger decorators; a hand-written one always. */
function needsScan(controller: Type): boolean {
  const prototype = controller.prototype as Record<string, object>;
  const methods = Object.getOwnPropertyNames(prototype).flatMap((name) => prototype[name] ?? []);
  return (
    !methods.some((method) => Reflect.hasMetadata(ROUTE_KEY, method)) ||
    methods.some(hasSwaggerDecorator)
  );
}
