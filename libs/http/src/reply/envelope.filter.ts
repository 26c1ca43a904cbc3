import { type ArgumentsHost, Catch, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, HttpAdapterHost } from '@nestjs/core';
import type { Request, Response } from 'express';
import { faultOf, isMount, PluginApiError } from '#core';
import { callOf, exchangeOf } from '../exchange.js';
import { FailureReplier } from './failure-replier.js';

/** The last filter: it takes what no filter of the app took, and only on a plugin's routes. */
@Catch()
export class EnvelopeFilter implements ExceptionFilter {
  constructor(
    private readonly replier: FailureReplier,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  catch(error: unknown, host: ArgumentsHost): void {
    if (host.getType() !== 'http') return; // Other transports then fall back on their own default.
    const [request, response] = host.getArgs<[Request, Response]>();
    const api = exchangeOf(request)?.match?.api;
    if (api && !isMount(api)) return this.replier.send(response, error);
    const mounted = api && callOf(request);
    if (mounted) mounted.http = { error };
    // Nest logs no `HttpException`, and this one may keep its cause from the client.
    if (error instanceof PluginApiError) this.replier.record(response, error);
    if (!response.headersSent) response.set(faultOf(error).headers ?? {});
    new BaseExceptionFilter(this.adapterHost.httpAdapter).catch(error, host);
  }
}
