import { All, Controller, HttpCode, Res, SetMetadata, VERSION_NEUTRAL } from '@nestjs/common';
import type { Response } from 'express';
import { ExcludeFromSwagger } from '../internals/swagger-metadata.js';
import { ApiInvoker } from './api-invoker.js';
import { ROUTE_KEY } from './route-key.js';

export const RUN_TIME_ROUTE = 'run-time';

/** The Nest pipeline for APIs that are registered after Nest has mounted its controllers. */
@Controller({ version: VERSION_NEUTRAL })
@ExcludeFromSwagger()
export class RunTimeApiController {
  constructor(private readonly invoker: ApiInvoker) {}

  @All('framex-run-time-apis')
  @HttpCode(200)
  @SetMetadata(ROUTE_KEY, RUN_TIME_ROUTE)
  handle(@Res() response: Response): unknown {
    return this.invoker.invokeRoute(response);
  }
}
