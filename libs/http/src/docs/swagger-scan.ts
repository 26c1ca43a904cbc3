import { createRequire } from 'node:module';
import { Injectable, Logger, type Type } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import type * as Swagger from '@nestjs/swagger';
import { messageOf } from '#common';
import { type DocumentFragment, pluginOfModule } from '#core';
import { upgradeSchemas } from '#openapi';
import type { DtoClass, SchemaMap } from '#schema';
import { routeMethodsOf } from '../controllers/route-key.js';
import { RunTimeApiController } from '../controllers/run-time-api.controller.js';
import { appForSwagger, hasSwaggerDecorator } from '../internals/swagger-metadata.js';

/** What `@ApiBearerAuth()` and `@ApiBasicAuth()` refer to. */
const DEFAULT_SCHEMES = {
  bearer: { type: 'http', scheme: 'bearer' },
  basic: { type: 'http', scheme: 'basic' },
};

interface Subjects {
  /** The plugins that Swagger has something to say of. */
  readonly plugins: Map<string, { module: Type; models: DtoClass[] }>;
  readonly hostModules: Type[];
}

/** Runs `@nestjs/swagger` over the controllers and classes that need it, and loads it only if one does. */
@Injectable()
export class SwaggerScan {
  /** Whether Swagger is at work for us, and not for the host. */
  active = false;
  private swagger?: typeof Swagger;
  private found?: Subjects;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly moduleRef: ModuleRef,
    private readonly config: ApplicationConfig,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  /** Makes ready for one plugin, or for all and the host. Without it, a scan has to `require` Swagger. */
  async load(plugin?: string): Promise<void> {
    const { plugins, hostModules } = this.subjects;
    if (plugin === undefined ? plugins.size + hostModules.length : plugins.has(plugin))
      this.swagger ??= await import('@nestjs/swagger');
  }

  /** One plugin at a time, since Swagger knows a class by its name alone. */
  ofPlugin(name: string): DocumentFragment | undefined {
    const subject = this.subjects.plugins.get(name);
    if (!subject) return undefined;
    // An empty id tells those that `@ApiOperation` set from those that Swagger would make up.
    const options = {
      include: [subject.module],
      autoTagControllers: false,
      operationIdFactory: () => '',
    };
    try {
      return upgraded(this.scan({ ...options, extraModels: subject.models }));
    } catch (error) {
      new Logger('FrameX').warn(
        `Swagger cannot describe a class of plugin "${name}": ${messageOf(error)}`,
      );
      return upgraded(this.scan(options));
    }
  }

  ofHost(): DocumentFragment | undefined {
    const original = this.ofHostAsIs();
    return original && upgraded(original);
  }

  /** In OpenAPI 3.0, as the host's own document has it. */
  ofHostAsIs(): DocumentFragment | undefined {
    const { hostModules } = this.subjects;
    return hostModules.length ? this.scan({ include: hostModules }) : undefined;
  }

  private get subjects(): Subjects {
    if (this.found) return this.found;
    const found: Subjects = { plugins: new Map(), hostModules: [] };
    for (const host of this.modules.values()) {
      const { metatype: module, controllers } = host;
      const types = [...controllers.keys()] as Type[];
      const plugin = pluginOfModule(host);
      const models = plugin?.describer.catalog.documentedClasses ?? [];
      if (plugin && (models.length || types.some(needsScan)))
        found.plugins.set(plugin.metadata.name, { module, models });
      else if (!plugin && types.some((type) => type !== RunTimeApiController))
        found.hostModules.push(module);
    }
    return (this.found = found);
  }

  private scan(options: Swagger.SwaggerDocumentOptions): DocumentFragment {
    const { SwaggerModule } = (this.swagger ??= createRequire(import.meta.url)(
      '@nestjs/swagger',
    ) as typeof Swagger);
    const app = appForSwagger(this.moduleRef, this.config, this.adapterHost);
    this.active = true;
    try {
      const document = SwaggerModule.createDocument(
        app,
        { openapi: '3.0.0', info: { title: '', version: '' } },
        options,
      );
      return JSON.parse(JSON.stringify(document)) as DocumentFragment;
    } finally {
      this.active = false;
    }
  }
}

function upgraded({ paths, components }: DocumentFragment): DocumentFragment {
  upgradeSchemas({ paths, components });
  const described = Object.entries((components.schemas ?? {}) as SchemaMap).filter(
    ([, { properties = {} }]) => Object.keys(properties).length,
  );
  return {
    paths,
    components: { ...components, securitySchemes: DEFAULT_SCHEMES },
    fingerprints: Object.fromEntries(
      described.map(([name, schema]) => [name, JSON.stringify(schema)]),
    ),
  };
}

/** A generated controller needs it only for Swagger decorators; a hand-written one always. */
function needsScan(controller: Type): boolean {
  const methods = routeMethodsOf(controller);
  return !methods.length || methods.some(hasSwaggerDecorator);
}
