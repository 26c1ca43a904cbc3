import type { PipeTransform } from '@nestjs/common';
import {
  type DtoShape,
  type JsonSchema,
  type SchemaShape,
  type Shape,
  type UntypedParts,
  untypedPartsOf,
} from '#schema';
import type { ArgumentPlace } from '../registry/api-description.js';

/** A handler's parameter that takes one argument. */
export interface SingleArgument {
  readonly name: string;
  readonly in: ArgumentPlace;
  readonly shape: Shape;
  readonly required: boolean;
  readonly initial?: unknown;
  readonly description?: string;
  readonly positional?: boolean;
  /** What its schema says beyond its shape. */
  readonly keywords?: JsonSchema;
  /** Set if Nest reads it over HTTP. On any other way in, these pipes convert it; with none, its shape does. */
  readonly pipes?: readonly PipeTransform[];
}

/** `@Query() dto`: each field is an argument, and the class or the schema checks them together. */
export interface ArgumentGroup {
  readonly in: ArgumentPlace;
  readonly shape: DtoShape | SchemaShape;
  readonly fields: readonly { readonly name: string; readonly shape?: Shape }[];
  /** Under which bound arguments have the whole, for the handler. */
  readonly key: symbol;
}

/** A pipe is given the whole value, and so is a schema. */
export function untypedArguments(
  parameters: readonly (SingleArgument | ArgumentGroup)[],
): UntypedParts | undefined {
  const singles = parameters.flatMap<Partial<SingleArgument> & { name: string }>((parameter) =>
    'fields' in parameter ? parameter.fields : [parameter],
  );
  const transformed = parameters
    .flatMap(({ shape, ...rest }) => ('fields' in rest && shape.kind === 'dto' ? shape.fields : []))
    .filter(({ transforms }) => transforms.length)
    .map(({ name }) => name);
  return untypedPartsOf(
    singles.flatMap(({ name, shape, pipes }) =>
      shape && !pipes?.length ? [[name, transformed.includes(name) ? 'transformed' : shape]] : [],
    ),
  );
}
