import { type DynamicModule, Logger, type NestApplicationOptions, type Type } from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { reportBootFailure } from '#cluster';
import { Settings } from '#config';
import { Lifecycle, type Role, ROLE } from '#core';
import { setupFramex } from '#http';
import { FramexLogger, SENTRY, type SentryHooks } from '#telemetry';
import { AppWide } from './app-wide/app-wide.js';
import { whileCreating } from './deferred-module.js';
import type { FramexApplication } from './framex-application.js';
import { explainInjectionError } from './internals/injection-error.js';
import { completePreview } from './internals/preview.js';
import { FactoryAdapter, manage } from './manage-app.js';

/**
 * Makes a Nest app on the tuned adapter, with docs, FrameX's logger and graceful shutdown.
 *
 * @example
 * const app = await FramexFactory.create(AppModule);
 * await app.listen();
 */
export const FramexFactory = {
  create(
    module: Type | DynamicModule,
    options: NestApplicationOptions = {},
  ): Promise<FramexApplication> {
    return createApp(module, options, new FramexLogger(process.stdout));
  },
};

export async function createApp(
  module: Type | DynamicModule,
  options: NestApplicationOptions,
  logger: FramexLogger,
): Promise<FramexApplication> {
  try {
    const app = await whileCreating({ root: module, logger }, () =>
      NestFactory.create<NestExpressApplication>(module, new FactoryAdapter(), {
        logger,
        abortOnError: false,
        ...options,
      }),
    );
    setupFramex(app);
    app.get(AppWide).quietOthers();
    const [settings, role] = [app.get(Settings), app.get<Role>(ROLE)];
    if (role.previews) await completePreview(app.get(ModulesContainer), app.get(Lifecycle));
    logger.configure(settings.values.log, role.replicaOf);
    const sink = app.get<SentryHooks | null>(SENTRY)?.log;
    if (sink) logger.sinks.push(sink);
    return manage(app, settings, role);
  } catch (error) {
    // What was logged on the way may well say why.
    Logger.flush();
    logger.flushEarly();
    explainInjectionError(error);
    await reportBootFailure(error);
    throw error;
  }
}
