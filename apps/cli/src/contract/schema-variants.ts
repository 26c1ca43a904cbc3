import { isRecord } from '#common';
import { schemaNameOf } from '#openapi';
import type { JsonSchema, SchemaMap } from '#schema';

/** A schema with one type and no reference or combinator at its top. No type means any value. */
export type Variant = Omit<JsonSchema, 'type'> & {
  type?: string;
  items?: JsonSchema;
  properties?: SchemaMap;
  required?: string[];
};

function typeOfValue(value: unknown): string {
  if (value === null) return 'null';
  return Array.isArray(value) ? 'array' : Number.isInteger(value) ? 'integer' : typeof value;
}

function intersect(a: Variant, b: Variant): Variant[] {
  const types = [...new Set([a.type, b.type].filter(Boolean))].sort();
  if (types.length > 1 && types.join() !== 'integer,number') return [];
  const properties = (a.properties ?? b.properties) && { ...a.properties, ...b.properties };
  return [
    {
      ...a,
      ...b,
      type: types[0],
      properties,
      required: [...(a.required ?? []), ...(b.required ?? [])],
    },
  ];
}

/** The alternatives that a schema allows. */
export function variantsOf(schema: unknown, schemas: SchemaMap, depth = 0): Variant[] {
  if (schema === false) return [];
  if (!isRecord(schema) || depth > 16) return [{}];
  const { $ref, allOf = [], anyOf, oneOf, type, const: only, ...own } = schema as JsonSchema;
  const inner = (each: unknown): Variant[] => variantsOf(each, schemas, depth + 1);

  const values = only === undefined ? (own.enum as unknown[] | undefined) : [only];
  const implied = values
    ? [...new Set(values.map(typeOfValue))]
    : [own.properties ? 'object' : undefined];
  const base = (type === undefined ? implied : [type].flat()).map((each): Variant => {
    const fitting = values?.filter(
      (value) => typeOfValue(value) === each || (each === 'number' && typeof value === 'number'),
    );
    return { ...own, type: each, enum: each === 'null' ? undefined : fitting };
  });

  const name = schemaNameOf($ref);
  const parts = [
    ...(name === undefined ? [] : [inner(schemas[name])]),
    ...[allOf].flat().map(inner),
    ...[anyOf, oneOf].filter(Array.isArray).map((choices) => choices.flatMap(inner)),
  ];
  const defined = (variant: Variant): Variant =>
    Object.fromEntries(Object.entries(variant).filter(([, value]) => value !== undefined));
  return parts.reduce(
    (sofar, part) =>
      sofar
        .flatMap((a) => part.flatMap((b) => intersect(a, b)))
        .map(defined)
        .slice(0, 256),
    base.map(defined),
  );
}
