import { pascalCase } from '#common';
import { jsonSchemaOf, PREPROCESSED } from './internals/schema-libraries.js';
import {
  ALIAS,
  describeDefault,
  type JsonSchema,
  type SchemaMap,
  TAKES_NULL,
} from './json-schema.js';
import { enumSchema, keywordsOf } from './rules/keywords-of.js';
import type { DtoClass, DtoShape, Field, ScalarKind, SchemaShape, Shape } from './shape.js';
import { refusesNull } from './standard/without-left-out.js';
import { toPlain, toPlainInput } from './to-plain.js';

export const SCHEMA_PREFIX = '#/components/schemas/';

type Side = 'input' | 'output';

/** A schema that is to be a component, and what references call it so far. */
interface Part {
  readonly pointer: string;
  readonly wanted: string;
  readonly schema: JsonSchema;
}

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

  /**
   * `name` is for a Standard Schema that has none of its own. That may give another thing than it takes, so
   * a result has the side `output`.
   */
  schemaOf(shape: Shape, name = 'Model', side: Side = 'input'): JsonSchema {
    switch (shape.kind) {
      case 'array':
        return shape.presumedItem
          ? this.schemaOf(shape.item, name, side)
          : { type: 'array', items: this.schemaOf(shape.item, name, side) };
      case 'map':
        return { type: 'object', additionalProperties: this.schemaOf(shape.item, name, side) };
      case 'chosen':
        return {};
      case 'schema':
        return this.adopt(shape, name, side);
      case 'enum':
        return enumSchema(shape.values);
      case 'union':
        return {
          anyOf: [...shape.variants].map(([tag, variant]) => ({
            allOf: [
              this.schemaOf(variant),
              {
                type: 'object',
                properties: { [shape.tag]: { const: tag } },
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
  bodySchemaOf(shape: Shape, prefix: string): JsonSchema {
    const schema = this.schemaOf(shape, `${prefix}Model`);
    if (schema.$ref && Object.keys(schema).length === 1) return schema;
    const item = shape.kind === 'array' && shape.item.kind === 'dto' ? shape.item : undefined;
    const wanted = item ? `${this.nameOf(item)}List` : (ownNameOf(schema) ?? `${prefix}Body`);
    return this.define([{ pointer: '#', wanted, schema }])({ $ref: '#' });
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
    const described = toPlain({
      ...schema,
      ...Object.fromEntries(documentation),
      default: describeDefault(() => toPlainInput(field.initial, 'request')),
    }) as JsonSchema;
    return {
      ...described,
      ...(field.optional && { [TAKES_NULL]: true }),
      ...(field.alias !== undefined && { [ALIAS]: field.alias }),
    };
  }

  /** The properties of an object schema, each as an argument of its own. */
  propertiesOf(
    shape: SchemaShape,
    owner: string,
  ): { name: string; required: boolean; schema: JsonSchema }[] {
    const { properties = {}, required = [] } =
      this.schemas[this.schemaOf(shape, owner).$ref?.slice(SCHEMA_PREFIX.length) ?? ''] ?? {};
    return Object.entries(properties).map(([name, schema]) => ({
      name,
      required: required.includes(name),
      schema: { ...schema, [TAKES_NULL]: false },
    }));
  }

  /** Takes a library's JSON Schema in: its definitions, and an object itself, become components. */
  private adopt(shape: SchemaShape, fallback: string, side: Side): JsonSchema {
    const whole = (side === 'input' ? shape.input : jsonSchemaOf(shape.schema, side)) ?? {};
    const { $defs = {}, ...root } = whole;
    const name = shape.name ?? ownNameOf(root) ?? fallback;
    const suffix = side === 'input' ? '' : 'Output';
    const parts = Object.entries($defs as SchemaMap).map(([key, schema]) => ({
      pointer: `#/$defs/${key}`,
      wanted:
        (/^__schema\d*$|^\d+$/.test(key) ? (ownNameOf(schema) ?? `${name}Part`) : key) + suffix,
      schema,
    }));
    const isComponent = root.type === 'object' || JSON.stringify(whole).includes('"$ref":"#"');
    if (isComponent) parts.push({ pointer: '#', wanted: name + suffix, schema: root });
    const relink = this.define(parts, side === 'input' ? whole : undefined);
    return relink(isComponent ? { $ref: '#' } : root);
  }

  /**
   * Makes components of schemas, and gives a function that points references at them. One that is here already
   * keeps its name, and only a different one of the same name gets a number. `input` is the root of input schemas.
   */
  private define(given: Part[], input?: JsonSchema): (schema: JsonSchema) => JsonSchema {
    const parts = given.map((part) => ({ ...part, count: 1 }));
    const nameOf = ({ wanted, count }: (typeof parts)[number]): string =>
      wanted.replace(/[^ -~]+/g, pascalCase).replace(/[^\w.-]/g, '_') + (count > 1 ? count : '');
    const relink = (schema: JsonSchema): JsonSchema =>
      JSON.parse(JSON.stringify({ ...schema, id: undefined }), (key, value: unknown) => {
        const part = key === '$ref' && parts.find(({ pointer }) => pointer === value);
        return part ? SCHEMA_PREFIX + nameOf(part) : key === PREPROCESSED ? undefined : value;
      }) as JsonSchema;
    const clashes = (part: (typeof parts)[number], index: number): boolean =>
      parts.findIndex((other) => nameOf(other) === nameOf(part)) < index ||
      (nameOf(part) in this.schemas &&
        JSON.stringify(this.schemas[nameOf(part)]) !== JSON.stringify(relink(part.schema)));
    for (let part; (part = parts.find(clashes));) part.count++;

    for (const part of parts) {
      const { properties = {} } = (this.schemas[nameOf(part)] ??= relink(part.schema));
      for (const [key, field] of Object.entries(part.schema.properties ?? {}))
        if (
          input &&
          !part.schema.required?.includes(key) &&
          refusesNull(field, input) &&
          !('default' in field)
        )
          properties[key] = { ...properties[key], [TAKES_NULL]: true };
    }
    return relink;
  }

  private nameOf(dto: DtoShape): string {
    let name = this.names.get(dto);
    if (name) return name;
    const wanted = dto.type.name.replace(/[^\w.-]/g, '_') || 'Model';
    name = wanted;
    for (let count = 2; name in this.schemas; count++) name = `${wanted}${count}`;
    this.schemas[name] = {}; // Before the fields, which may have a class of the same name.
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
}

function ownNameOf({ id, title }: JsonSchema): string | undefined {
  return [id, title].find((each) => typeof each === 'string');
}
