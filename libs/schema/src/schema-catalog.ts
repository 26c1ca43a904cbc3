import { jsonSchemaOf, PREPROCESSED } from './internals/schema-libraries.js';
import { type JsonSchema, type OptionalSchema, type SchemaMap, TAKES_NULL } from './json-schema.js';
import { enumSchema, keywordsOf } from './rules/keywords-of.js';
import type { DtoClass, DtoShape, Field, ScalarKind, SchemaShape, Shape } from './shape.js';
import { toPlain, toPlainInput } from './to-plain.js';

export const SCHEMA_PREFIX = '#/components/schemas/';

type Side = 'input' | 'output';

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
  private readonly adopted = {
    input: new Map<SchemaShape, JsonSchema>(),
    output: new Map<SchemaShape, JsonSchema>(),
  };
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

  /** A Standard Schema may give another thing than it takes, so a result has the side `output`. */
  schemaOf(shape: Shape, side: Side = 'input'): JsonSchema {
    switch (shape.kind) {
      case 'array':
        return shape.presumedItem
          ? this.schemaOf(shape.item, side)
          : { type: 'array', items: this.schemaOf(shape.item, side) };
      case 'map':
        return { type: 'object', additionalProperties: this.schemaOf(shape.item, side) };
      case 'chosen':
        return {};
      case 'schema':
        return this.adopt(shape, side);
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
    const schema = this.schemaOf(shape);
    if (schema.$ref && Object.keys(schema).length === 1) return schema;
    const item = shape.kind === 'array' && shape.item.kind === 'dto' ? shape.item : undefined;
    const name = this.reserve(item ? `${this.nameOf(item)}List` : 'Body');
    this.schemas[name] = schema;
    return { $ref: SCHEMA_PREFIX + name };
  }

  fieldSchema(field: Field): OptionalSchema {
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
      default: toPlainInput(field.initial, 'request') ?? undefined,
    }) as JsonSchema;
    if (!field.optional) return described;
    const items = this.schemas[schema.items?.$ref?.slice(SCHEMA_PREFIX.length) ?? ''];
    const holdsObjects =
      field.shape.kind === 'array' &&
      schema.items !== undefined &&
      (['dto', 'union'].includes(field.shape.item.kind) || items?.type === 'object');
    return { ...described, [TAKES_NULL]: holdsObjects ? 'a list of objects' : 'a value' };
  }

  /** The properties of an object schema, each as an argument of its own. */
  propertiesOf(shape: SchemaShape): { name: string; required: boolean; schema: JsonSchema }[] {
    const { properties = {}, required = [] } =
      this.schemas[this.schemaOf(shape).$ref?.slice(SCHEMA_PREFIX.length) ?? ''] ?? {};
    return Object.entries(properties).map(([name, schema]) => ({
      name,
      required: required.includes(name),
      schema,
    }));
  }

  /** Takes a library's JSON Schema in: its definitions, and an object itself, become components. */
  private adopt(shape: SchemaShape, side: Side): JsonSchema {
    const known = this.adopted[side].get(shape);
    if (known) return known;
    const {
      $defs = {},
      id,
      ...root
    } = (side === 'input' ? shape.input : jsonSchemaOf(shape.schema, side)) ?? {};
    const suffix = side === 'input' ? '' : 'Output';
    const reserve = (wanted: string): string =>
      this.reserve(wanted.replace(/[^\w.-]/g, '_') + suffix);
    const parts = Object.entries($defs as SchemaMap).map(([key, schema]) => ({
      pointer: `#/$defs/${key}`,
      name: reserve(key.replace(/^__schema\d*$|^\d+$/, 'Model')),
      schema,
    }));
    if (root.type === 'object' || /"\$ref":"#"/.test(JSON.stringify([root, $defs]))) {
      const name = [shape.name, id, root.title].find((each) => typeof each === 'string') ?? 'Model';
      parts.push({ pointer: '#', name: reserve(name), schema: root });
    }
    const pointers = new Map(parts.map(({ pointer, name }) => [pointer, SCHEMA_PREFIX + name]));
    const relinked = (schema: JsonSchema): JsonSchema =>
      JSON.parse(JSON.stringify(schema), (key, value: unknown) =>
        key === PREPROCESSED
          ? undefined
          : key === '$ref'
            ? (pointers.get(value as string) ?? value)
            : value,
      ) as JsonSchema;
    for (const { name, schema } of parts) this.schemas[name] = relinked(schema);
    const schema = pointers.has('#') ? { $ref: pointers.get('#') } : relinked(root);
    this.adopted[side].set(shape, schema);
    return schema;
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
