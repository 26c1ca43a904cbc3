import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DynamicModule } from '@nestjs/common';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import type { FramexSettingsInput } from '#config';
import type { PluginEntry } from '#core';
import { type ApiMock, explainInjectionError, launchModule } from '#framex';
import { FramexAdapter, setupFramex } from '#http';

export interface TestingOptions {
  /** The only settings: none are read from files or the environment. */
  settings?: FramexSettingsInput;
  /** By API name. Each satisfies the declaration, and beats a real API of that name. */
  mocks?: Record<string, ApiMock>;
}

/**
 * FrameX for Nest's testing module.
 *
 * @example
 * const module = await Test.createTestingModule({
 *   imports: [FramexTestingModule.forPlugins([FooPlugin], { mocks: { '/api/v1/echo': () => 'hi' } })],
 * }).compile();
 */
export const FramexTestingModule = {
  forPlugins(
    plugins: readonly PluginEntry[],
    { settings, mocks }: TestingOptions = {},
  ): DynamicModule {
    // Each app stores in a folder of its own, so that no test sees another's data, or the developer's.
    const dataDir = join(tmpdir(), `framex-test-data-${randomUUID()}`);
    const cleanUp = { onApplicationShutdown: () => rm(dataDir, { recursive: true, force: true }) };
    const module = launchModule(
      { plugins, settings: { dataDir, ...settings } },
      { isolated: true, mocks },
    );
    return { ...module, providers: [{ provide: 'FRAMEX_TEST_DATA', useValue: cleanUp }] };
  },
};

/**
 * An initialised app for supertest. Close it when the test ends.
 *
 * @example
 * const app = await createTestApp({ plugins: [FooPlugin] });
 * await request(app.getHttpServer()).get('/api/v1/foo?message=hi').expect(200);
 */
export async function createTestApp({
  plugins = [],
  ...options
}: TestingOptions & { plugins?: readonly PluginEntry[] }): Promise<NestExpressApplication> {
  const module = await Test.createTestingModule({
    imports: [FramexTestingModule.forPlugins(plugins, options)],
  })
    .compile()
    .catch((error: unknown) => {
      explainInjectionError(error);
      throw error;
    });
  const app = module.createNestApplication<NestExpressApplication>(new FramexAdapter());
  setupFramex(app);
  return app.init();
}
