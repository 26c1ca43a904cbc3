import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Attributes, Context, Span, SpanKind, Tracer as SdkTracer } from '@opentelemetry/api';
import { maskText } from '#config';
import {
  type Api,
  Call,
  contextBelow,
  type Fault,
  faultOf,
  HEALTH_PATHS,
  type OpenTelemetryApi,
  type Tracer,
  traitsOf,
} from '#core';
import { serverSpanOf } from '../internals/server-span.js';

/** Makes an OpenTelemetry span of each request, call and task. No span has an argument, a query or the user. */
export class CallTracer implements Tracer {
  constructor(
    private readonly api: OpenTelemetryApi,
    private readonly tracer: SdkTracer,
  ) {}

  traceRequest(
    call: Call,
    request: IncomingMessage,
    response: ServerResponse,
    known: string | undefined,
    errorOf: () => unknown,
  ): void {
    const { api } = this;
    const { method = 'GET', url = '/' } = request;
    const [path = ''] = url.split('?');
    if ((HEALTH_PATHS as readonly string[]).includes(path)) return;
    // The SDK's own instrumentation of `node:http` has made the server span, but cannot know our routes.
    const ofSdk = Call.current() ? undefined : serverSpanOf(api);
    const attributes = {
      'http.request.method': method,
      'url.path': path,
      'url.scheme': 'encrypted' in request.socket ? 'https' : 'http',
    };
    const below = (): Context => contextBelow(api, call.trace.nearestSpan);
    const span = ofSdk?.span ?? this.start(call, method, api.SpanKind.SERVER, attributes, below());
    const name = (route: string | undefined): void => {
      if (!route) return;
      span.setAttribute('http.route', route).updateName(`${method} ${route}`);
      if (ofSdk) ofSdk.route = route;
    };
    const conclude = (): void => {
      name(known ?? (request as { route?: { path?: string } }).route?.path);
      const error = errorOf();
      const fault = error === undefined ? undefined : faultOf(error);
      this.markFailure(span, response.headersSent ? response.statusCode : 499, fault);
    };
    name(known);
    if (ofSdk) {
      this.activate(call, span, api.trace.setSpan(api.context.active(), span));
      return void response.prependOnceListener('close', conclude);
    }
    call.onEnd(() => {
      conclude();
      span.setAttribute(
        'http.response.status_code',
        response.headersSent ? response.statusCode : 499,
      );
      span.end();
    });
  }

  traceCall(call: Call, { description, origin }: Api): void {
    const { SpanKind } = this.api;
    const { id, plugin } = description;
    const own = traitsOf(description).isConsumer ? SpanKind.CONSUMER : SpanKind.INTERNAL;
    const kind = origin === 'cluster' || origin === 'upstream' ? SpanKind.CLIENT : own;
    const attributes = { 'framex.api': id, 'framex.plugin': plugin };
    this.follow(call, this.start(call, id, kind, attributes, this.parentOf(call)));
  }

  traceTask(call: Call, name: string): void {
    this.follow(
      call,
      this.start(call, `remote ${name}`, this.api.SpanKind.INTERNAL, {}, this.parentOf(call)),
    );
  }

  /** The caller may have begun a span of its own, which is then the active one. */
  private parentOf(call: Call): Context {
    const { api } = this;
    const current = Call.current();
    const active = api.context.active();
    const isCallersOwn = call.parent
      ? call.parent === current && current.trace.scope
      : api.trace.getSpan(active);
    return isCallersOwn && api.trace.getSpan(active)
      ? active
      : contextBelow(api, call.trace.nearestSpan);
  }

  private start(
    call: Call,
    name: string,
    kind: SpanKind,
    attributes: Attributes,
    parent: Context,
  ): Span {
    const span = this.tracer.startSpan(
      name,
      { kind, attributes: { ...attributes, 'framex.request_id': call.trace.requestId } },
      parent,
    );
    this.activate(call, span, this.api.trace.setSpan(parent, span));
    return span;
  }

  private activate(call: Call, span: Span, context: Context): void {
    const ids = span.spanContext();
    if (!this.api.isSpanContextValid(ids)) return;
    const flags = ids.traceFlags.toString(16).padStart(2, '0');
    const own = {
      traceId: ids.traceId,
      spanId: ids.spanId,
      flags,
      tracestate: ids.traceState?.serialize() || undefined,
    };
    call.trace = call.trace.under(own, (work) => this.api.context.with(context, work));
  }

  private follow(call: Call, span: Span): void {
    call.onEnd((error = call.http?.error) => {
      const fault = error === undefined ? undefined : faultOf(error);
      if (fault) span.setAttribute('error.type', fault.code);
      this.markFailure(span, call.http?.status ?? 200, fault);
      span.end();
    });
  }

  /** A refusal of the client's request is no failure of ours. A stream may fail after its status is sent. */
  private markFailure(span: Span, status: number, given: Fault | undefined): void {
    const fault = given && given.status >= 500 ? given : undefined;
    if (!fault && status < 500) return;
    span.setAttribute('error.type', fault?.code ?? String(status));
    const [message, stack] = [fault?.message, fault?.stack].map((text) => text && maskText(text));
    span.setStatus({ code: this.api.SpanStatusCode.ERROR, message });
    if (fault) span.recordException({ code: fault.code, message, stack });
  }
}
