import type { Provider } from '@nestjs/common';
import { HTTP_SURFACE } from '#core';
import { BodyReader } from './body/body-reader.js';
import { ReplyCache } from './cache/reply-cache.js';
import { ApiInvoker } from './controllers/api-invoker.js';
import { OpenApiDocument } from './docs/openapi-document.js';
import { HttpMount } from './http-mount.js';
import { ApiRouter } from './pipeline/api-router.js';
import { Front } from './pipeline/front.js';
import { Pages } from './pipeline/pages.js';
import { Traffic } from './pipeline/traffic.js';
import { EnvelopeFilter } from './reply/envelope.filter.js';
import { EnvelopeInterceptor } from './reply/envelope.interceptor.js';
import { FailureReplier } from './reply/failure-replier.js';
import { ApiRoutes } from './routing/api-routes.js';
import { HostRoutes } from './routing/host-routes.js';
import { Surface } from './surface.js';

export const httpProviders: Provider[] = [
  ApiInvoker,
  ApiRouter,
  ApiRoutes,
  BodyReader,
  EnvelopeFilter,
  EnvelopeInterceptor,
  FailureReplier,
  Front,
  HostRoutes,
  HttpMount,
  OpenApiDocument,
  Pages,
  ReplyCache,
  Surface,
  Traffic,
  { provide: HTTP_SURFACE, useExisting: Surface },
];
