import { Module } from '@nestjs/common';
import { Settings } from '#config';
import { Dispatcher, Lifecycle, REQUEST_OBSERVERS, ROLE, type Role } from '#core';
import { createAccessLog } from './access-log.js';
import { type SentryHooks, startSentry } from './start-sentry.js';

export const SENTRY = Symbol('framex.sentry');

/** The access log and Sentry. */
@Module({
  providers: [
    {
      provide: SENTRY,
      inject: [Settings, ROLE, Dispatcher, Lifecycle],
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
  exports: [REQUEST_OBSERVERS],
})
export class FramexTelemetryModule {}
