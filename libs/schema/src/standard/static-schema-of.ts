import { rulesOf } from '../internals/validator.js';
import type { DtoClass } from '../shape.js';
import { isStandardSchema, type StandardSchema } from './standard-schema.js';

/** The schema that a class stands for, as one from nestjs-zod's `createZodDto` does. */
export function staticSchemaOf(type: DtoClass): StandardSchema | undefined {
  const { schema } = type as { schema?: unknown };
  return isStandardSchema(schema) && !rulesOf(type).length ? schema : undefined;
}
