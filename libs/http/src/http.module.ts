import { Module } from '@nestjs/common';
import { HTTP_SURFACE } from '#core';
import { BodyReader } from './body/body-reader.js';
import { BodyWatch } from './body/body-watch.js';
import { HostParsers } from './body/host-parsers.js';
import { ApiInvoker } from './controllers/api-invoker.js';
import { RelayController } from './controllers/relay.controller.js';
import { RunTimeApiController } from './controllers/run-time-api.controller.js';
import { HostDocument } from './docs/host-document.js';
import { OpenApiDocument } from './docs/openapi-document.js';
import { SwaggerScan } from './docs/swagger-scan.js';
import { HttpMount } from './http-mount.js';
import { RoutePipes } from './internals/route-pipes.js';
import { PluginMiddleware } from './middleware/plugin-middleware.js';
import { ApiRouter } from './pipeline/api-router.js';
import { CrossOrigin } from './pipeline/cross-origin.js';
import { Front } from './pipeline/front.js';
import { GlobalGuards } from './pipeline/global-guards.js';
import { Pages } from './pipeline/pages.js';
import { RootPath } from './pipeline/root-path.js';
import { Shortcut } from './pipeline/shortcut.js';
import { Traffic } from './pipeline/traffic.js';
import { Upgrades } from './pipeline/upgrades.js';
import { EnvelopeFilter } from './reply/envelope.filter.js';
import { EnvelopeInterceptor } from './reply/envelope.interceptor.js';
import { FailureReplier } from './reply/failure-replier.js';
import { ApiRoutes } from './routing/api-routes.js';
import { HostRoutes } from './routing/host-routes.js';
import { PluginControllers } from './routing/plugin-controllers.js';
import { Surface } from './surface.js';

/** The port: routes, replies and the docs. */
@Module({
  controllers: [RunTimeApiController, RelayController],
  providers: [
    ApiInvoker,
    ApiRouter,
    ApiRoutes,
    BodyReader,
    BodyWatch,
    CrossOrigin,
    EnvelopeFilter,
    EnvelopeInterceptor,
    FailureReplier,
    Front,
    GlobalGuards,
    HostDocument,
    HostParsers,
    HostRoutes,
    HttpMount,
    OpenApiDocument,
    Pages,
    PluginControllers,
    PluginMiddleware,
    RootPath,
    RoutePipes,
    Shortcut,
    Surface,
    SwaggerScan,
    Traffic,
    Upgrades,
    { provide: HTTP_SURFACE, useExisting: Surface },
  ],
  // The controllers that are made for plugins inject the invoker.
  exports: [HTTP_SURFACE, ApiInvoker, PluginMiddleware],
})
export class FramexHttpModule {}
