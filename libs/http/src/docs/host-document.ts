import { Injectable, Logger, type Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { DOCS_PATHS, type DocumentFragment, Lifecycle, pluginOfModule } from '#core';
import { downgradeSchemas, reachableSchemas } from '#openapi';
import { SCHEMA_PREFIX, type SchemaMap } from '#schema';
import { ROUTE_KEY, routeMethodsOf } from '../controllers/route-key.js';
import { RunTimeApiController } from '../controllers/run-time-api.controller.js';
import { beforeSwaggerExplores, dictateOperations } from '../internals/swagger-metadata.js';
import { PluginControllers } from '../routing/plugin-controllers.js';
import type { Operation } from './describe-operation.js';
import { OpenApiDocument } from './openapi-document.js';
import { SwaggerScan } from './swagger-scan.js';

/** Puts the operations of our document into one that the host makes with `SwaggerModule`. It costs nothing until then. */
@Injectable()
export class HostDocument {
  /** For the `createDocument` in progress, which is synchronous. */
  private current?: { merged: DocumentFragment; ofHost: SchemaMap };
  /** The plugins that have a controller here. */
  private readonly described = new Set<string>();
  private readonly undo: (() => void)[] = [];

  constructor(
    modules: ModulesContainer,
    private readonly scan: SwaggerScan,
    private readonly document: OpenApiDocument,
    private readonly controllers: PluginControllers,
    lifecycle: Lifecycle,
  ) {
    if (lifecycle.host.role.supervises) this.warnOfReplicas(lifecycle);
    for (const module of modules.values()) {
      const plugin = pluginOfModule(module)?.metadata.name;
      if (plugin === undefined) continue;
      for (const controller of module.controllers.keys() as Iterable<Type>) {
        this.described.add(plugin);
        if (routeMethodsOf(controller).length)
          beforeSwaggerExplores(controller, () => this.describe(controller));
      }
    }
  }

  /** The host's document is made at once, from the controllers of this process. */
  private warnOfReplicas(lifecycle: Lifecycle): void {
    let isMade = false;
    const warn = (): void => {
      const absent = [...lifecycle.supervised].filter((name) => !this.described.has(name));
      if (isMade && absent.length)
        new Logger('FrameX').warn(
          `The app's own SwaggerModule document lacks the plugins that run in replicas. ${DOCS_PATHS.document} has them all. To have them in yours, run them beside the port: cluster.groups.ingress = ${JSON.stringify(absent)}.`,
        );
    };
    beforeSwaggerExplores(RunTimeApiController, () => {
      if (isMade || this.scan.active) return;
      isMade = true;
      if (lifecycle.phase === 'serving') warn();
    });
    lifecycle.attach('http', { announce: warn });
  }

  private describe(controller: Type): void {
    // Our own scan wants what the decorators say.
    if (this.scan.active) return this.restore();
    const { merged, ofHost } = (this.current ??= this.merge());
    const operations = new Map<object, Operation>();
    for (const method of routeMethodsOf(controller)) {
      const [, verb = '', path = ''] =
        /^(\w+) (.*)$/.exec(Reflect.getMetadata(ROUTE_KEY, method) as string) ?? [];
      const operation = structuredClone(merged.paths[path]?.[verb.toLowerCase()]);
      delete operation?.security;
      if (operation) operations.set(method, operation);
    }
    const schemas = structuredClone(
      reachableSchemas([...operations.values()], (merged.components.schemas ?? {}) as SchemaMap),
    );
    downgradeSchemas([...operations.values(), ...Object.values(schemas)]);
    // A class that the host has too stays as the host describes it, with whatever that refers to.
    const shared = Object.keys(schemas).filter((name) => Object.hasOwn(ofHost, name));
    Object.assign(
      schemas,
      reachableSchemas(
        shared.map((name) => ({ $ref: SCHEMA_PREFIX + name })),
        ofHost,
      ),
    );
    this.undo.push(dictateOperations(controller, operations, schemas));
  }

  private merge(): NonNullable<HostDocument['current']> {
    // The host may ask before the app is initialised.
    this.controllers.escapePrefix();
    queueMicrotask(() => {
      this.current = undefined;
      this.restore();
    });
    const { paths, components } = this.document.merge();
    return {
      merged: { paths, components },
      ofHost: (this.scan.ofHostAsIs()?.components.schemas ?? {}) as SchemaMap,
    };
  }

  private restore(): void {
    for (const undo of this.undo.splice(0).reverse()) undo();
  }
}
