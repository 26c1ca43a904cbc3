// Importing `@nestjs/swagger` for its decorators would load it in every service, so its keys are spelled here.
import { type INestApplication, SetMetadata, type Type } from '@nestjs/common';
import type { ApplicationConfig, HttpAdapterHost, ModuleRef } from '@nestjs/core';
import { assume } from '#common';
import type { SchemaMap } from '#schema';
import type { Operation } from '../docs/describe-operation.js';

const EXCLUDED = 'swagger/apiExcludeController';
/** What an operation that is given whole takes the place of. Security stays, since its schemes are the host's. */
const REPLACED = [
  'apiOperation',
  'apiParameters',
  'apiResponse',
  'apiUseTags',
  'apiHeaders',
  'apiConsumes',
  'apiProduces',
  'apiExtraModels',
].map((name) => `swagger/${name}`);

/** As `@ApiExcludeController()`. */
export function ExcludeFromSwagger(): ClassDecorator {
  return SetMetadata(EXCLUDED, [true]);
}

export function hasSwaggerDecorator(target: object): boolean {
  return Reflect.getMetadataKeys(target).some(
    (key) =>
      String(key).startsWith('swagger/') &&
      key !== EXCLUDED &&
      Reflect.getMetadata(key, target) !== undefined,
  );
}

/** As much of an app as `createDocument` reads. A provider cannot have the app itself. */
export function appForSwagger(
  moduleRef: ModuleRef,
  config: ApplicationConfig,
  { httpAdapter }: HttpAdapterHost,
): INestApplication {
  const container: unknown = Reflect.get(moduleRef, 'container');
  assume(container, '@nestjs/core', 'ModuleRef has the container');
  const getHttpAdapter = (): unknown => (httpAdapter as unknown) ?? { getType: () => 'express' };
  return { container, config, getHttpAdapter } as unknown as INestApplication;
}

/** Runs the work each time that Swagger is about to explore a controller: it first asks whether that is excluded. */
export function beforeSwaggerExplores(controller: Type, work: () => void): void {
  const [isExcluded] = (Reflect.getMetadata(EXCLUDED, controller) ?? []) as boolean[];
  const get = (): boolean | undefined => (work(), isExcluded);
  Reflect.defineMetadata(EXCLUDED, Object.defineProperty([], 0, { get }), controller);
}

/** Has Swagger give these operations for a controller's methods, and add these schemas. The result undoes it. */
export function dictateOperations(
  controller: Type,
  operations: Map<object, Operation>,
  schemas: SchemaMap,
): () => void {
  const saved = [controller, ...operations.keys()].flatMap((target) =>
    REPLACED.map((key) => ({ target, key, value: Reflect.getMetadata(key, target) as unknown })),
  );
  for (const { target, key } of saved) Reflect.defineMetadata(key, undefined, target);
  // Swagger tags with the controller's name unless the controller has tags.
  const tagsOf = ({ tags = [] }: Operation): string[] => tags as string[];
  const all = [...operations.values()].map(tagsOf);
  const common = all[0]?.filter((tag) => all.every((tags) => tags.includes(tag))) ?? [];
  Reflect.defineMetadata('swagger/apiUseTags', common, controller);
  for (const [method, { parameters, responses, tags, ...operation }] of operations) {
    Reflect.defineMetadata('swagger/apiOperation', operation, method);
    Reflect.defineMetadata('swagger/apiParameters', parameters, method);
    Reflect.defineMetadata('swagger/apiResponse', responses, method);
    Reflect.defineMetadata(
      'swagger/apiUseTags',
      tagsOf({ tags }).filter((tag) => !common.includes(tag)),
      method,
    );
  }
  // Swagger names schemas after classes, and lays a class's extensions over what it makes of it.
  const models = Object.entries(schemas).map(([name, schema]) => {
    const model = Object.defineProperty(class {}, 'name', { value: name });
    Reflect.defineMetadata(
      'swagger/apiExtension',
      { type: undefined, properties: undefined, ...schema },
      model,
    );
    return model;
  });
  Reflect.defineMetadata('swagger/apiExtraModels', models, controller);
  return () =>
    saved.forEach(({ target, key, value }) => Reflect.defineMetadata(key, value, target));
}
