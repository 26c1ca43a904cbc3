import { isRecord } from '#common';
import { schemaNameOf } from '#openapi';
import type { JsonSchema, SchemaMap } from '#schema';
import type { Contract, ContractApi } from './create-contract.js';

type Direction = 'Input' | 'Result';

interface Scope {
  readonly owner: string;
  readonly schemas: SchemaMap;
  readonly direction: Direction;
  /** Named types that are being written and have not yet passed through an object or an array. */
  readonly open: string[];
}

const FILE =
  'Buffer | string | { content: Buffer | string; filename?: string; contentType?: string }';

/**
 * Text from a document enters the declarations only through here, as a quoted literal. Names of
 * types keep letters and digits alone, and descriptions are left out.
 */
function literal(value: unknown): string {
  if (typeof value === 'object' && value !== null) return 'unknown';
  return JSON.stringify(value).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function joined(types: string[], operator: '|' | '&'): string {
  const distinct = [...new Set(types)].filter((type) => operator === '|' || type !== 'unknown');
  if (distinct.length <= 1) return distinct[0] ?? (operator === '|' ? 'never' : 'unknown');
  return `(${distinct.join(` ${operator} `)})`;
}

class TypeWriter {
  readonly definitions = new Map<string, string>();
  private readonly names = new Map<string, string>();

  typeOf(given: unknown, scope: Scope): string {
    if (!isRecord(given)) return given === false ? 'never' : 'unknown';
    const schema = given as JsonSchema;
    const each = (list: unknown): string[] =>
      Array.isArray(list) ? list.map((item) => this.typeOf(item, scope)) : [];
    const values = 'const' in schema ? [schema.const] : schema.enum;
    if (Array.isArray(values)) return joined(values.map(literal), '|');

    const types = [schema.type ?? (schema.properties ? 'object' : [])]
      .flat()
      .map((type) => this.ofKind(type, schema, { ...scope, open: [] }));
    const unions = [types, each(schema.anyOf), each(schema.oneOf)]
      .filter((choices) => choices.length)
      .map((choices) => joined(choices, '|'));
    return joined([this.ofReference(schema.$ref, scope), ...each(schema.allOf), ...unions], '&');
  }

  fields(entries: { name: string; required: boolean; type: string }[]): string {
    return `{ ${entries.map(({ name, required, type }) => `${literal(name)}${required ? '' : '?'}: ${type};`).join(' ')} }`;
  }

  private ofKind(type: string, schema: JsonSchema, scope: Scope): string {
    const isInput = scope.direction === 'Input';
    if (type === 'integer') return 'number';
    if (type === 'string' && schema.format === 'binary')
      return isInput ? '(Buffer | string)' : 'Buffer';
    if (type === 'string' && isInput && schema.format === 'date-time') return '(string | Date)';
    if (type === 'array')
      return `${isInput ? 'ReadonlyArray' : 'Array'}<${this.typeOf(schema.items, scope)}>`;
    if (type !== 'object')
      return ['string', 'number', 'boolean', 'null'].includes(type) ? type : 'unknown';

    const properties = Object.entries(isRecord(schema.properties) ? schema.properties : {});
    if (!properties.length)
      return isRecord(schema.additionalProperties) || !isInput
        ? `{ [key: string]: ${this.typeOf(schema.additionalProperties, scope)} }`
        : 'object';
    // A result has the fields that have defaults, and input lacks those that are only read.
    const isThere = (name: string, field: unknown): boolean =>
      ([schema.required].flat().includes(name) &&
        !(isInput && isRecord(field) && field.readOnly)) ||
      (!isInput && isRecord(field) && field.default !== undefined);
    return this.fields(
      properties.map(([name, field]) => ({
        name,
        required: isThere(name, field),
        type: this.typeOf(field, scope),
      })),
    );
  }

  private ofReference(reference: string | undefined, scope: Scope): string {
    const source = schemaNameOf(reference);
    const key = JSON.stringify([scope.owner, scope.direction, source]);
    // TypeScript refuses a type that is its own alternative, as a discriminated base class is.
    if (
      source === undefined ||
      reference?.split('/').length !== 4 ||
      !Object.hasOwn(scope.schemas, source) ||
      scope.open.includes(key)
    )
      return 'unknown';

    let name = this.names.get(key);
    if (!name) {
      const wanted = `${source.replace(/[^A-Za-z\d]/g, '').replace(/^(?=\d)/, '_')}${scope.direction}`;
      name = wanted;
      for (let count = 2; this.definitions.has(name); count++) name = `${wanted}${count}`;
      this.names.set(key, name);
      this.definitions.set(name, '');
      this.definitions.set(
        name,
        this.typeOf(scope.schemas[source], { ...scope, open: [...scope.open, key] }),
      );
    }
    return name;
  }
}

/** A `.d.ts` that fills `PluginApis`, by which `callPluginApi` checks names, arguments and results, and `PluginEvents` for the bus. */
export function writeDeclarations({ apis, events = [], schemas }: Contract): string {
  const writer = new TypeWriter();
  const entryOf = ({ owner, args, returns, stream }: ContractApi): string => {
    const typeOf = (schema: unknown, direction: Direction): string =>
      writer.typeOf(schema, { owner, schemas: schemas[owner] ?? {}, direction, open: [] });
    const distinct = args.filter(
      ({ name }, index) => args.findIndex((other) => other.name === name) === index,
    );
    const fields = distinct.map(({ name, in: place, required, schema }) => ({
      name,
      required,
      type: place === 'file' ? `${FILE} | ReadonlyArray<${FILE}>` : typeOf(schema, 'Input'),
    }));
    const result = typeOf(returns, 'Result');
    const event = result === 'string' ? '{ content: string }' : result;
    return `{\n      args: ${fields.length ? writer.fields(fields) : 'Record<string, never>'};\n      result: ${stream ? `AsyncIterable<StreamEvent<${event}>>` : result};\n    }`;
  };

  const members = apis
    .filter(({ httpOnly }) => !httpOnly)
    .flatMap((api) => {
      const [first, ...others] = api.names.map(literal);
      return first
        ? [
            `    ${first}: ${entryOf(api)};`,
            ...others.map((name) => `    ${name}: PluginApis[${first}];`),
          ]
        : [];
    });
  const topics = [...new Set(events.map(({ topic }) => topic))].map((topic) => {
    const typeOf = (side: 'input' | 'payload', direction: Direction): string =>
      joined(
        events
          .filter((event) => event.topic === topic)
          .map(({ owner, [side]: schema }) =>
            writer.typeOf(schema, { owner, schemas: schemas[owner] ?? {}, direction, open: [] }),
          ),
        '|',
      );
    return `    ${literal(topic)}: { input: ${typeOf('input', 'Input')}; payload: ${typeOf('payload', 'Result')} };`;
  });
  return [
    '// Written by "framex types". Run that again to bring it up to date.',
    "import type { StreamEvent } from 'framex';",
    '',
    ...[...writer.definitions].map(([name, type]) => `export type ${name} = ${type};`),
    '',
    "declare module 'framex' {",
    '  interface PluginApis {',
    ...members,
    '  }',
    ...(topics.length ? ['  interface PluginEvents {', ...topics, '  }'] : []),
    '}',
    '',
  ].join('\n');
}
