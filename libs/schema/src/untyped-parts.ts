// An instance that is given for a class keeps all its fields. One that is given for any JSON is copied as a result is,
// with `@Exclude` applied. Only the sender has the instance, so an API tells its callers which parts are which.
import { refuseSecondTransform } from './dto/transformed.js';
import { fieldsByToJson } from './own-fields.js';
import { serializersOf } from './serializers-of.js';
import { itemOf, type Shape } from './shape.js';
import { MAX_DEPTH, toPlainInput } from './to-plain.js';

/** Untyped, given to a `@Transform`, or the index of its entry, since a class may contain itself. A list is as its items are. */
type Part = 'untyped' | 'transformed' | number | undefined;
type Parts = Record<string, Part>;
type Entry = { fields: Parts } | { values: Part } | { tag: string; variants: Parts; base: Part };

/** Where an API takes any JSON or has a `@Transform`, as plain data. The first entry is for its arguments. */
export type UntypedParts = readonly Entry[];

/** Nothing if it has no such part. */
export function untypedPartsOf(
  args: [name: string, Shape | 'transformed'][],
): UntypedParts | undefined {
  const entries: Entry[] = [{ fields: {} }];
  const indexes = new Map<Shape, number>();
  let isFound = false;

  const partsOf = (shapes: [unknown, Shape | 'transformed'][]): Parts =>
    Object.fromEntries(shapes.map(([name, shape]) => [String(name), partOf(shape)]));

  function partOf(whole: Shape | 'transformed'): Part {
    isFound ||= whole === 'transformed';
    if (whole === 'transformed') return whole;
    const shape = itemOf(whole);
    const enter = (describe: () => Entry): number => {
      const known = indexes.get(shape);
      if (known) return known;
      const index = entries.push({ fields: {} }) - 1;
      indexes.set(shape, index);
      entries[index] = describe();
      return index;
    };
    switch (shape.kind) {
      case 'any':
      case 'object':
        isFound = true;
        return 'untyped';
      case 'map':
        return enter(() => ({ values: partOf(shape.item) }));
      case 'union':
        return enter(() => ({
          tag: shape.tag,
          variants: partsOf([...shape.variants]),
          base: shape.base && partOf(shape.base),
        }));
      case 'dto':
        return enter(() => ({
          fields: partsOf(
            shape.fields.flatMap(({ name, alias = name, shape, transforms }) => {
              // A transform is given the whole value.
              const part = transforms.length ? 'transformed' : shape;
              return [
                [name, part],
                [alias, part],
              ];
            }),
          ),
        }));
      default:
        return undefined;
    }
  }

  entries[0] = { fields: partsOf(args) };
  return isFound ? entries : undefined;
}

/** The arguments, with each untyped part as the API would copy it in this process. */
export function withUntypedCopied<T extends object>(args: T, entries?: UntypedParts): T {
  function visit(value: unknown, part: Part, depth: number, key?: string): unknown {
    if (typeof value !== 'object' || !value || part === undefined || part === 'transformed')
      return value;
    // The copy refuses a value that contains itself.
    if (part === 'untyped' || depth > MAX_DEPTH) return toPlainInput(value, 'untyped', key);
    const inner = (item: unknown, at: Part, name = key): unknown =>
      visit(item, at, depth + 1, name);
    if (Array.isArray(value) || value instanceof Set)
      return Array.from(value, (item) => inner(item, part));

    const entry = entries?.[part];
    for (const [name, at] of entry && 'fields' in entry ? Object.entries(entry.fields) : [])
      if (at === 'transformed') refuseSecondTransform(value, name);
    const byToJson = fieldsByToJson(value);
    if (!entry || (!byToJson && typeof Reflect.get(value, 'toJSON') === 'function')) return value;
    if ('tag' in entry)
      return inner(value, own(entry.variants, String(Reflect.get(value, entry.tag))) ?? entry.base);
    const copyOf = (name: unknown, item: unknown): unknown =>
      inner(item, 'fields' in entry ? own(entry.fields, String(name)) : entry.values, String(name));
    if (value instanceof Map)
      return new Map([...value].map(([name, item]) => [name, copyOf(name, item)]));

    const given = Object.entries(byToJson ?? serializersOf(value)?.request(value) ?? value);
    const copied = given.map(([name, item]) => [name, copyOf(name, item)]);
    // What has no such part stays as it is, so that a stream or the like is still refused.
    return copied.some(([, item], index) => item !== given[index]?.[1])
      ? Object.fromEntries(copied)
      : value;
  }
  return entries ? (visit(args, 0, 0) as T) : args;
}

function own(parts: Parts, name: string): Part {
  return Object.hasOwn(parts, name) ? parts[name] : undefined;
}
