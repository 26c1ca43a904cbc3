import type { Rule } from './internals/validator.js';
import type { JsonSchema, SchemaMap } from './json-schema.js';
import {
  type DtoClass,
  type DtoShape,
  enumValues,
  type Field,
  type ScalarKind,
  type Shape,
} from './shape.js';
import { toPlain } from './to-plain.js';

export const SCHEMA_PREFIX = '#/components/schemas/';

const SCALARS: Record<ScalarKind, JsonSchema> = {
  string: { type: 'string' },
  number: { type: 'number' },
  integer: { type: 'integer' },
  boolean: { type: 'boolean' },
  date: { type: 'string', format: 'date-time' },
  buffer: { type: 'string', format: 'binary' },
  object: { type: 'object' },
  any: {},
};

const KEYWORDS: Record<string, (first: never, second: never) => JsonSchema> = {
  min: (minimum) => ({ minimum }),
  max: (maximum) => ({ maximum }),
  isPositive: () => ({ exclusiveMinimum: 0 }),
  isNegative: () => ({ exclusiveMaximum: 0 }),
  isDivisibleBy: (multipleOf) => ({ multipleOf }),
  minLength: (minLength) => ({ minLength }),
  maxLength: (maxLength) => ({ maxLength }),
  isLength: (minLength, maxLength) => ({ minLength, maxLength }),
  matches: (pattern: RegExp | string) =>
    typeof pattern === 'string'
      ? { pattern }
      : pattern.ignoreCase
        ? {}
        : { pattern: pattern.source },
  isEmail: () => ({ format: 'email' }),
  isUrl: () => ({ format: 'uri' }),
  isUuid: () => ({ format: 'uuid' }),
  isEnum: (source: object) => enumSchema(enumValues(source)),
  isIn: (values: unknown[]) => enumSchema(values),
  equals: (value) => ({ const: value }),
  arrayMinSize: (minItems) => ({ minItems }),
  arrayMaxSize: (maxItems) => ({ maxItems }),
  arrayNotEmpty: () => ({ minItems: 1 }),
  arrayUnique: () => ({ uniqueItems: true }),
};

const DOCUMENTATION = [
  'title',
  'description',
  'example',
  'format',
  'deprecated',
  'readOnly',
  'writeOnly',
];

/** Turns shapes into JSON Schema, and names the classes of one plugin as components. */
export class SchemaCatalog {
  readonly schemas: SchemaMap = {};
  private readonly names = new Map<DtoShape, string>();

  /** The classes that Swagger can describe too, and would give the same names. */
  get documentedClasses(): DtoClass[] {
    return [...this.names]
      .filter(
        ([{ type, fields }, name]) =>
          name === type.name &&
          fields.some(({ documentation = {} }) => Object.keys(documentation).length),
      )
      .map(([{ type }]) => type);
  }

  schemaOf(shape: Shape): JsonSchema {
    switch (shape.kind) {
      case 'array':
        return { type: 'array', items: this.schemaOf(shape.item) };
      case 'enum':
        return enumSchema(shape.values);
      case 'union':
        return {
          anyOf: [...shape.variants].map(([name, variant]) => ({
            allOf: [
              this.schemaOf(variant),
              {
                type: 'object',
                properties: { [shape.tag]: { const: name } },
                required: [shape.tag],
              },
            ],
          })),
        };
      case 'dto':
        return { $ref: SCHEMA_PREFIX + this.nameOf(shape) };
      default:
        return { ...SCALARS[shape.kind] };
    }
  }

  /** Python's proxy stops at a body schema that is not a reference. */
  bodySchemaOf(shape: Shape): JsonSchema {
    if (shape.kind === 'dto') return this.schemaOf(shape);
    const item = shape.kind === 'array' && shape.item.kind === 'dto' ? shape.item : undefined;
    const name = this.reserve(item ? `${this.nameOf(item)}List` : 'Body');
    this.schemas[name] = this.schemaOf(shape);
    return { $ref: SCHEMA_PREFIX + name };
  }

  fieldSchema(field: Field): JsonSchema {
    const schema = {
      ...this.schemaOf(field.shape),
      ...keywordsOf(field.rules.filter((rule) => !rule.each)),
    };
    if (schema.items)
      schema.items = { ...schema.items, ...keywordsOf(field.rules.filter((rule) => rule.each)) };
    if (schema.type === 'string' && field.rules.some((rule) => rule.name === 'isNotEmpty'))
      schema.minLength ??= 1;
    const documentation = Object.entries(field.documentation ?? {}).filter(([key]) =>
      DOCUMENTATION.includes(key),
    );
    return toPlain({
      ...schema,
      ...Object.fromEntries(documentation),
      default: field.initial ?? undefined,
    }) as JsonSchema;
  }

  private nameOf(dto: DtoShape): string {
    let name = this.names.get(dto);
    if (name) return name;
    name = this.reserve(dto.type.name.replace(/[^\w.-]/g, '_') || 'Model');
    this.names.set(dto, name);
    const required = dto.fields.filter((field) => field.required).map((field) => field.name);
    this.schemas[name] = {
      title: dto.type.name,
      type: 'object',
      properties: Object.fromEntries(
        dto.fields.map((field) => [field.name, this.fieldSchema(field)]),
      ),
      ...(required.length ? { required } : {}),
    };
    return name;
  }

  private reserve(wanted: string): string {
    let name = wanted;
    for (let count = 2; name in this.schemas; count++) name = `${wanted}${count}`;
    this.schemas[name] = {};
    return name;
  }
}

function keywordsOf(rules: Rule[]): JsonSchema {
  return rules.reduce<JsonSchema>((schema, { name = '', constraints }) => {
    const [first, second] = (constraints as never[] | undefined) ?? [];
    return { ...schema, ...KEYWORDS[name]?.(first as never, second as never) };
  }, {});
}

function enumSchema(values: readonly unknown[]): JsonSchema {
  const type = ['string', 'number'].find((name) => values.every((value) => typeof value === name));
  return { ...(type ? { type } : {}), enum: [...values] };
}
