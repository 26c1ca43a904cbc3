import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import type { Request, Response } from 'express';
import { Observable } from 'rxjs';
import { Settings } from '#config';
import { type ApiDescription, asFile, Call, contentOf, isAsyncIterable, isFileResult } from '#core';
import { withPromisesAwaited } from '#schema';
import { callOf, exchangeOf } from '../exchange.js';
import { JSON_TYPE, sendBody, successEnvelope } from './envelope.js';
import { FailureReplier } from './failure-replier.js';
import { jsonFor } from './json-for.js';
import { isNotModified, sendNotModified } from './not-modified.js';
import { writeEvents } from './write-events.js';
import { writeFile } from './write-file.js';

const BODILESS = new Set([204, 205, 304]);

/** An interceptor that is written for values may have wrapped or copied a stream, which then goes as it was. */
function streamOf(intercepted: unknown, original: unknown): unknown {
  return original === undefined || isAsyncIterable(intercepted) ? intercepted : original;
}

/** Writes the reply of a plugin's route. It is the outermost, so other interceptors see the bare result. */
@Injectable()
export class EnvelopeInterceptor implements NestInterceptor {
  constructor(
    private readonly replier: FailureReplier,
    private readonly settings: Settings,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (context.getType() !== 'http') return next.handle();
    const request = context.getArgByIndex<Request>(0);
    const exchange = exchangeOf(request);
    const api = exchange?.routed && exchange.match?.api;
    if (!api) {
      // Middleware that calls back from a shared connection leaves us in the context of another user's request.
      const call = callOf(request);
      return call && call !== Call.current() ? call.run(() => next.handle()) : next.handle();
    }

    return new Observable((subscriber) => {
      let result: unknown;
      const complete = (): void => {
        try {
          // Nest awaits what is emitted, so a stream's early refusal still reaches the filters.
          subscriber.next(
            exchange.repliesItself
              ? result
              : this.reply(
                  context.getArgByIndex<Response>(1),
                  api.description,
                  api.description.stream ? streamOf(result, exchange.result) : result,
                ),
          );
          subscriber.complete();
        } catch (error) {
          subscriber.error(error);
        }
      };
      return next.handle().subscribe({
        next: (value: unknown) => (result = value),
        error: (error) => subscriber.error(error),
        complete,
      });
    });
  }

  reply(
    response: Response,
    { stream, route }: ApiDescription,
    result: unknown,
  ): Promise<void> | void {
    const status = response.statusCode;
    if (stream)
      return writeEvents(
        response,
        result,
        { raw: route?.raw === true, pingSeconds: this.settings.values.server.streamPingInterval },
        this.replier,
      );
    const file = isFileResult(result) ? asFile(result) : undefined;
    if (BODILESS.has(status)) {
      if (file) contentOf(file).destroy();
      return void response.end();
    }
    if (file) return writeFile(response, file, this.replier);

    const chosenType = response.getHeader('Content-Type') as string | undefined;
    // Text with a content type of its own, such as CSV, is a file.
    if (
      typeof result === 'string' &&
      (route?.raw || (chosenType && !chosenType.includes('json')))
    ) {
      if (isNotModified(response)) return sendNotModified(response);
      return sendBody(response, status, chosenType ?? 'text/plain; charset=utf-8', result);
    }

    return withPromisesAwaited(result, (value) => {
      const json = jsonFor(response, value);
      if (route?.raw) response.setHeader('X-Raw-Output', 'True'); // Tells a proxy not to unwrap it.
      sendBody(
        response,
        status,
        chosenType ?? JSON_TYPE,
        route?.raw ? json : successEnvelope(status, json),
      );
    });
  }
}
