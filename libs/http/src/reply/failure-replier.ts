import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable, Logger } from '@nestjs/common';
import { Settings } from '#config';
import {
  Dispatcher,
  errorEventData,
  type Fault,
  faultOf,
  formatEvent,
  isMount,
  logFailure,
  publicMessage,
  StreamEventType,
} from '#core';
import { exchangeOf } from '../exchange.js';
import { dropHeadersOfSuccess } from './drop-headers-of-success.js';
import { JSON_TYPE, sendBody, timestamp } from './envelope.js';
import { jsonFor } from './json-for.js';

export const EVENT_STREAM_TYPE = 'text/event-stream; charset=utf-8';

/** Turns an error into the reply: the envelope, or for a stream an `error` event. */
@Injectable()
export class FailureReplier {
  private readonly logger = new Logger('FrameX');
  private readonly errorsAs200: boolean;

  constructor(
    settings: Settings,
    private readonly dispatcher: Dispatcher,
  ) {
    this.errorsAs200 = settings.values.server.errorsAs200;
  }

  send(response: ServerResponse, error: unknown): void {
    const fault = this.record(response, error);
    if (response.writableEnded || response.destroyed) return;
    if (response.headersSent) return this.breakOff(response, fault);

    const request = response.req as ServerResponse['req'] & { path: string };
    dropHeadersOfSuccess(response, fault.status);
    for (const [name, value] of Object.entries(fault.headers ?? {}))
      response.setHeader(name, value);
    const masked =
      this.errorsAs200 &&
      fault.status < 500 &&
      fault.status !== 422 &&
      request.path.startsWith('/api/');
    const status = masked ? 200 : fault.status;

    if (exchangeOf(request)?.match?.api.description.stream) {
      return sendBody(
        response,
        status,
        EVENT_STREAM_TYPE,
        formatEvent(StreamEventType.ERROR, errorEventData(fault)),
      );
    }
    const envelope = {
      status: fault.status,
      message: publicMessage(fault),
      timestamp: timestamp(),
      code: fault.code,
    };
    const data = fault.data === undefined ? '' : `,"data":${jsonFor(response, fault.data)}`;
    sendBody(response, status, JSON_TYPE, `${JSON.stringify(envelope).slice(0, -1)}${data}}`);
  }

  /** One of our event streams can say why it ends. For any other reply, a clean end would be a lie. */
  private breakOff(response: ServerResponse, fault: Fault): void {
    const { stream, route, upstream } = exchangeOf(response.req)?.match?.api.description ?? {};
    if (stream && !route?.raw && !upstream)
      return void response.end(formatEvent(StreamEventType.ERROR, errorEventData(fault)));
    if (!fault.hidden) this.log(response.req, fault);
    response.destroy();
  }

  /** Notes what the request failed with, and logs what its client will not be told. */
  record({ req: request }: ServerResponse, error: unknown): Fault {
    const fault = faultOf(error);
    const exchange = exchangeOf(request);
    if (exchange) exchange.error ??= error;
    if (!fault.hidden) return fault;
    this.log(request, fault);
    const api = exchange?.match?.api;
    if (exchange && api?.origin === 'local' && !isMount(api) && !exchange.isDispatched) {
      exchange.isDispatched = true;
      this.dispatcher.fail(api, exchange.call, error);
    }
    return fault;
  }

  private log(request: IncomingMessage, fault: Fault): void {
    const call = exchangeOf(request)?.call;
    if (call?.reason) return;
    const subject = `${request.method} ${request.url?.split('?')[0]}`;
    logFailure(this.logger, `${subject} failed (request ${call?.trace.requestId})`, fault);
  }
}
