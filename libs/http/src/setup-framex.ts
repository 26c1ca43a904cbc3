import type { INestApplication } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { BootError } from '#common';
import { addDocsPages } from './docs/add-docs-pages.js';
import { OpenApiDocument } from './docs/openapi-document.js';
import { FramexHttpModule } from './http.module.js';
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
  // `app.get` of an absent provider would end the process, under Nest's default `abortOnError`.
  if (
    ![...app.get(ModulesContainer).values()].some(({ metatype }) => metatype === FramexHttpModule)
  ) {
    throw new BootError('The app has no FrameX. Import FramexModule.forRoot() in its root module.');
  }
  app.get(Surface).isSetUp = true;
  addDocsPages(app.get(Pages), app.get(OpenApiDocument));
}
