import type { IncomingMessage, ServerResponse } from 'node:http';
import { Call } from '../call/call.js';

/** Records spans for what is no API's call. Each ends with its `call`. */
export interface Tracer {
  /** `route` is the template, if it is known before Express has routed the request. */
  traceRequest(
    call: Call,
    request: IncomingMessage,
    response: ServerResponse,
    route: string | undefined,
    errorOf: () => unknown,
  ): void;
  traceTask(call: Call, name: string): void;
}

/** Gives `null` unless an OpenTelemetry SDK is there. */
export const TRACER = Symbol('framex.tracer');
