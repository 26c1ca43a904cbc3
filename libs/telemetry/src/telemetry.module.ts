import { Module } from '@nestjs/common';
import { Settings } from '#config';
import { Dispatcher, Lifecycle, REQUEST_OBSERVERS, type Role, ROLE, TRACER } from '#core';
import { createAccessLog } from './access-log.js';
import { type SentryHooks, startSentry } from './start-sentry.js';
import { startTracing } from './tracing/start-tracing.js';

export const SENTRY = Symbol('framex.sentry');

/** The access log, tracing and Sentry. */
@Module({
  providers: [
    { provide: TRACER, inject: [Settings, ROLE, Dispatcher, Lifecycle], useFactory: startTracing },
    {
      provide: SENTRY,
      // After the tracer, whose span is the one that a call passes on.
      inject: [Settings, ROLE, Dispatcher, Lifecycle, TRACER],
      useFactory: async (
        { values }: Settings,
        role: Role,
        dispatcher: Dispatcher,
        lifecycle: Lifecycle,
      ) => (await startSentry(values, role, dispatcher, lifecycle)) ?? null,
    },
    {
      provide: REQUEST_OBSERVERS,
      inject: [Settings, SENTRY],
      useFactory: ({ values }: Settings, sentry: SentryHooks | null) =>
        [createAccessLog(values), sentry?.observeRequest].filter(Boolean),
    },
  ],
  exports: [REQUEST_OBSERVERS, TRACER],
})
export class FramexTelemetryModule {}
