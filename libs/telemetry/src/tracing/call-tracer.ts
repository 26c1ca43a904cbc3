import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Attributes, Context, Span, SpanKind, Tracer as SdkTracer } from '@opentelemetry/api';
import {
  type Api,
  Call,
  contextBelow,
  faultOf,
  HEALTH_PATHS,
  type OpenTelemetryApi,
  type Tracer,
} from '#core';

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
    known?: string,
  ): void {
    const { api } = this;
    const { method = 'GET', url = '/' } = request;
    const [path = ''] = url.split('?');
    if ((HEALTH_PATHS as readonly string[]).includes(path)) return;
    // The SDK's own instrumentation of `node:http` has made the server span, but cannot know our routes.
    const active = api.trace.getActiveSpan();
    const ofSdk =
      !Call.current() &&
      (active as { kind?: SpanKind } | undefined)?.kind === api.SpanKind.SERVER &&
      active?.isRecording()
        ? active
        : undefined;
    const attributes = {
      'http.request.method': method,
      'url.path': path,
      'url.scheme': 'encrypted' in request.socket ? 'https' : 'http',
    };
    const span =
      ofSdk ??
      this.start(
        call,
        method,
        api.SpanKind.SERVER,
        attributes,
        contextBelow(api, call.nearestSpan),
      );
    const name = (route: string | undefined): void =>
      void (route && span.setAttribute('http.route', route).updateName(`${method} ${route}`));
    const routed = (): void =>
      name(known ?? (request as { route?: { path?: string } }).route?.path);
    name(known);
    if (span === ofSdk) {
      this.activate(call, span, api.context.active());
      return void response.prependOnceListener('finish', routed);
    }
    call.onEnd(() => {
      routed();
      const status = response.headersSent ? response.statusCode : 499;
      span.setAttribute('http.response.status_code', status);
      if (status >= 500) span.setStatus({ code: api.SpanStatusCode.ERROR });
      span.end();
    });
  }

  traceCall(call: Call, { description: { id, plugin, trigger }, origin }: Api): void {
    const { SpanKind } = this.api;
    const kind =
      origin === 'cluster' || origin === 'upstream'
        ? SpanKind.CLIENT
        : trigger?.on === 'event'
          ? SpanKind.CONSUMER
          : SpanKind.INTERNAL;
    this.follow(
      call,
      this.start(
        call,
        id,
        kind,
        { 'framex.api': id, 'framex.plugin': plugin },
        this.parentOf(call),
      ),
    );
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
      ? call.parent === current && current.scope
      : api.trace.getSpan(active);
    return isCallersOwn && api.trace.getSpan(active) ? active : contextBelow(api, call.nearestSpan);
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
    call.span = {
      traceId: ids.traceId,
      spanId: ids.spanId,
      flags,
      tracestate: ids.traceState?.serialize() || undefined,
    };
    call.scope = (work) => this.api.context.with(context, work);
  }

  private follow(call: Call, span: Span): void {
    call.onEnd((error) => {
      const fault = error === undefined ? undefined : faultOf(error);
      if (fault) span.setAttribute('error.type', fault.code);
      if ((fault?.status ?? call.status ?? 200) >= 500)
        span.setStatus({ code: this.api.SpanStatusCode.ERROR, message: fault?.message });
      span.end();
    });
  }
}
