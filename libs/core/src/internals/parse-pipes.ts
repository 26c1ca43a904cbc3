// What Nest's own pipes were given is in fields that are not public.
import {
  DefaultValuePipe,
  ParseArrayPipe,
  ParseBoolPipe,
  ParseDatePipe,
  ParseEnumPipe,
  ParseFloatPipe,
  ParseIntPipe,
  ParseUUIDPipe,
  type PipeTransform,
} from '@nestjs/common';
import { enumValues, type JsonSchema, type Shape, ShapeReader, type ValueType } from '#schema';

interface PipeFields {
  readonly options?: { optional?: boolean; items?: ValueType };
  readonly enumType?: object;
  readonly defaultValue?: unknown;
}

/** What a parameter's pipes say of its value. */
export interface PipeReading {
  readonly pipes: PipeTransform[];
  /** None if they only give a default. */
  readonly shape?: Shape;
  readonly keywords?: JsonSchema;
  readonly required: boolean;
  readonly initial?: unknown;
}

const SHAPES = new Map<unknown, (pipe: PipeFields, shapes: ShapeReader) => Shape | undefined>([
  [DefaultValuePipe, () => undefined],
  [ParseIntPipe, () => ({ kind: 'integer' })],
  [ParseFloatPipe, () => ({ kind: 'number' })],
  [ParseBoolPipe, () => ({ kind: 'boolean' })],
  [ParseDatePipe, () => ({ kind: 'date' })],
  [ParseUUIDPipe, () => ({ kind: 'string' })],
  [ParseEnumPipe, ({ enumType = {} }) => ({ kind: 'enum', values: enumValues(enumType) })],
  [ParseArrayPipe, ({ options }, shapes) => shapes.ofType([options?.items ?? String])],
]);

/** Nothing if a pipe is not one of these very classes: a subclass may do anything, or inject anything. */
export function readParsePipes(
  given: readonly unknown[],
  shapes: ShapeReader,
): PipeReading | undefined {
  const classOf = (pipe: unknown): unknown =>
    typeof pipe === 'function' ? pipe : (Object(pipe) as object).constructor;
  if (!given.every((pipe) => SHAPES.has(classOf(pipe)))) return undefined;
  const pipes = given.map((pipe) =>
    typeof pipe === 'function' ? new (pipe as new () => unknown)() : pipe,
  ) as PipeTransform[];

  const fields = pipes as PipeFields[];
  // A default behind a pipe that refuses an absent value is never reached.
  const refusing = fields.findIndex(
    ({ options }, index) => !(pipes[index] instanceof DefaultValuePipe || options?.optional),
  );
  const fallback = fields.find(
    (_, index) => pipes[index] instanceof DefaultValuePipe && (refusing < 0 || index < refusing),
  );
  return {
    pipes,
    shape: fields.map((pipe) => SHAPES.get(pipe.constructor)?.(pipe, shapes)).findLast(Boolean),
    keywords: pipes.some((pipe) => pipe instanceof ParseUUIDPipe) ? { format: 'uuid' } : undefined,
    required: refusing >= 0 && fallback?.defaultValue === undefined,
    initial: fallback?.defaultValue,
  };
}
