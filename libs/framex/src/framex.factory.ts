import type { DynamicModule, NestApplicationOptions, Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { Settings } from '#config';
import { reportBootFailure, ROLE, type Role } from '#core';
import { setupFramex } from '#http';
import { FramexLogger, SENTRY, type SentryHooks } from '#telemetry';
import { FactoryAdapter, manage } from './manage-app.js';

/** A normal Nest app, whose `listen` may take its port and host from the settings. */
export type FramexApplication = NestExpressApplication & {
  listen(): ReturnType<NestExpressApplication['listen']>;
};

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
    const app = await NestFactory.create<NestExpressApplication>(module, new FactoryAdapter(), {
      logger,
      abortOnError: false,
      ...options,
    });
    setupFramex(app);
    const [settings, role] = [app.get(Settings), app.get<Role>(ROLE)];
    logger.configure(settings.values.log, role.replicaOf);
    const sink = app.get<SentryHooks | null>(SENTRY)?.log;
    if (sink) logger.sinks.push(sink);
    return manage(app, settings, role);
  } catch (error) {
    // Nest's advice is about a module that the plugin's author never wrote.
    if (
      error instanceof Error &&
      /^Nest can't resolve .* in the \w*PluginModule\b/.test(error.message)
    ) {
      error.message = `${error.message.split('\n', 1).join('')}\nName it in that plugin's @Plugin({ … }): in "providers", as "configClass", or through "imports".`;
    }
    await reportBootFailure(error);
    throw error;
  }
}
