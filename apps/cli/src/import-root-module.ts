import { resolve } from 'node:path';
import type { DynamicModule, Type } from '@nestjs/common';
import { BootError, isFile, messageOf } from '#common';
import { classOfModule } from '#core';
import { importExplained } from '#loader';

/** What the file of `--module` exports: `AppModule`, else its default, else its only class. */
export async function importRootModule(file: string): Promise<Type | DynamicModule> {
  if (!isFile(file))
    throw new BootError(
      `--module names ${file}, which is no file. Build the app, and name its root module, as in dist/app.module.js.`,
    );
  process.setSourceMapsEnabled(true);
  const exported = await importExplained('The root module', resolve(file)).catch(
    (error: unknown) => {
      if (!/\.m?ts$/.test(file)) throw error;
      throw new BootError(
        `${messageOf(error)}\nA .ts file is loaded as ESM. If the app's own build works, name the compiled file, as in dist/app.module.js.`,
      );
    },
  );
  const isModule = (value: unknown): boolean => typeof classOfModule(value) === 'function';
  const others = [...new Set(Object.values(exported).filter(isModule))];
  const root = [exported.AppModule, exported.default, others.length === 1 && others[0]].find(
    isModule,
  );
  if (root) return root as Type | DynamicModule;
  throw new BootError(
    `${file} has no root module that can be told from its other exports. Export it as AppModule, or as the default.`,
  );
}
