import { Logger, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { PluginApiService } from 'framex';
import { createTestApp } from 'framex/testing';
import { onTestFinished } from 'vitest';
import { clientOf } from './client.js';

/** What Nest's logger gets during this test. */
export function captureLogs() {
  const lines: string[] = [];
  const record =
    (level: string) =>
    (...parts: unknown[]) =>
      lines.push(`${level} ${parts.join(' ')}`);
  const logger = { log: record('log'), warn: record('warn'), error: record('error') };
  const override = Logger.overrideLogger;
  override.call(Logger, logger);
  // Nest's testing module and factory each install a logger of their own.
  Logger.overrideLogger = () => undefined;
  onTestFinished(() => {
    Logger.overrideLogger = override;
    Logger.overrideLogger(false);
  });
  return { lines, text: () => lines.join('\n') };
}

async function listen(app: any) {
  await app.listen(0, '127.0.0.1');
  return { ...clientOf(await app.getUrl()), app };
}

/** An app on a real port, which the caller closes. */
export async function openApp(options: Parameters<typeof createTestApp>[0]) {
  const muted = Logger.overrideLogger;
  Logger.overrideLogger = () => undefined; // Nest's testing module would print errors that tests cause on purpose.
  try {
    const app = await createTestApp(options);
    return { ...(await listen(app)), api: app.get(PluginApiService) as any };
  } finally {
    Logger.overrideLogger = muted;
  }
}

/** An app for this test alone. */
export async function startApp(options: Parameters<typeof createTestApp>[0]) {
  const started = await openApp(options);
  onTestFinished(() => started.app.close());
  return started;
}

/** An app as a host would make it, with plain `NestFactory`. */
export async function startHost(metadata: ModuleMetadata, configure?: (app: any) => unknown) {
  @Module(metadata)
  class HostModule {}
  const app = await NestFactory.create(HostModule, {
    logger: false,
    abortOnError: false,
    forceCloseConnections: true,
  });
  onTestFinished(() => app.close());
  await configure?.(app);
  return listen(app);
}
