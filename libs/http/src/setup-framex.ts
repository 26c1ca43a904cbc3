import type { INestApplication } from '@nestjs/common';
import { BootError } from '#config';
import { addDocsPages } from './docs/add-docs-pages.js';
import { OpenApiDocument } from './docs/openapi-document.js';
import { Pages } from './pipeline/pages.js';
import { Surface } from './surface.js';

/**
 * Adds the docs to an app made with `NestFactory`, and allows the proxy in it. Call it before
 * `listen`. `FramexFactory` does so by itself.
 *
 * @example
 * const app = await NestFactory.create(AppModule);
 * setupFramex(app);
 */
export function setupFramex(app: INestApplication): void {
  const { container } = app as unknown as {
    container: { getModules(): Map<string, { hasProvider(token: unknown): boolean }> };
  };
  // `app.get` of an absent provider would end the process, under Nest's default `abortOnError`.
  if (![...container.getModules().values()].some((module) => module.hasProvider(Surface))) {
    throw new BootError('The app has no FrameX. Import FramexModule.forRoot() in its root module.');
  }
  app.get(Surface).setUp(app);
  addDocsPages(app.get(Pages), app.get(OpenApiDocument));
}
