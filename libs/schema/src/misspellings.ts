import { isRecord, isSlipOf } from '#common';
import { type Issue, MAX_NESTING } from './issue.js';
import { inputNamesOf, type JsonSchema, type SchemaMap } from './json-schema.js';
import { partsOf } from './parts-of.js';
import { serializersOf } from './serializers-of.js';

/** What a schema says of an object or a list. A part that it describes in several ways has no schema here. */
interface Layout {
  readonly fields: Map<string, JsonSchema | undefined>;
  /** For the values of a dictionary, or the items of a list. */
  readonly rest?: JsonSchema;
  /** It takes any key. */
  readonly isOpen: boolean;
}

type Path = Issue['loc'];

/**
 * Finds a field that a schema does not know, and that is nearly the name of one that the input lacks. Other unknown fields
 * are those of a wider object, such as an entity, and are meant to be dropped.
 */
export class Misspellings {
  private readonly layouts = new WeakMap<JsonSchema, Layout>();

  constructor(private readonly named: SchemaMap) {}

  /** The first one. Its `loc` starts at the value. */
  find(value: unknown, schema: JsonSchema | undefined, depth = 0): Issue | undefined {
    if (typeof value !== 'object' || !value || !schema || 'toJSON' in value) return undefined;
    // Going on could take for ever in a value that contains itself.
    if (depth > MAX_NESTING)
      return {
        type: 'too_deep',
        loc: [],
        msg: `Input has more than ${MAX_NESTING} levels of nesting`,
      };
    const { fields, rest, isOpen } = this.layoutOf(schema);
    if (!fields.size && !rest) return undefined;
    const below = (key: Path[number], item: unknown, of?: JsonSchema): Issue | undefined => {
      const found = this.find(item, of, depth + 1);
      return found && { ...found, loc: [key, ...found.loc] };
    };

    if (Array.isArray(value) || value instanceof Set) {
      let index = 0;
      for (const item of value as Iterable<unknown>) {
        // The docs may give a field as one item where it also takes a list of them.
        const found = below(index++, item, rest ?? schema);
        if (found) return found;
      }
      return undefined;
    }
    const given = fieldsOf(value);
    for (const key of Object.keys(given)) {
      const item = given[key];
      const isKnown = fields.has(key);
      const meant =
        !isKnown &&
        !isOpen &&
        item !== undefined &&
        [...fields.keys()].find((name) => given[name] === undefined && isSlipOf(key, name));
      if (meant)
        return {
          type: 'extra_forbidden',
          loc: [key],
          msg: `There is no such field. Did you mean "${meant}"? If not, leave it out`,
        };
      const found = typeof item === 'object' && below(key, item, isKnown ? fields.get(key) : rest);
      if (found) return found;
    }
    return undefined;
  }

  private layoutOf(schema: JsonSchema): Layout {
    const known = this.layouts.get(schema);
    if (known) return known;
    const parts = partsOf([schema], this.named);
    const fields: Layout['fields'] = new Map();
    for (const [name, field] of parts.flatMap(({ properties }) => Object.entries(properties ?? {})))
      for (const key of inputNamesOf(name, field))
        fields.set(key, fields.has(key) || !isRecord(field) ? undefined : field);
    const rests = parts.map((part) => part.items ?? part.additionalProperties).filter(isRecord);
    const layout = {
      fields,
      rest: rests.length === 1 ? rests[0] : undefined,
      isOpen: parts.some(({ additionalProperties }) => additionalProperties),
    };
    this.layouts.set(schema, layout);
    return layout;
  }
}

/** The fields of an object, under the names that they have as input. */
export function fieldsOf(value: object): Record<string, unknown> {
  if (isRecord(value)) return value;
  if (value instanceof Map) return Object.fromEntries(value as Map<string, unknown>);
  return serializersOf(value)?.request(value) ?? (value as Record<string, unknown>);
}
