import { All, Controller, Res, SetMetadata, VERSION_NEUTRAL } from '@nestjs/common';
import type { Response } from 'express';
import { ExcludeFromSwagger } from '../internals/swagger-metadata.js';
import { GlobalGuards } from '../pipeline/global-guards.js';
import { ROUTE_KEY } from './route-key.js';

export const RELAY_ROUTE = 'relay';

/** What global guards see as the class and the handler of a proxied route, or of an MCP tool with no route. */
@Controller({ version: VERSION_NEUTRAL })
@ExcludeFromSwagger()
export class RelayController {
  constructor(private readonly guards: GlobalGuards) {}

  /** It takes the response so that Nest does not send one. */
  @All('framex-relay')
  @SetMetadata(ROUTE_KEY, RELAY_ROUTE)
  relay(@Res() response: Response): void {
    this.guards.proceed(response.req);
  }
}
