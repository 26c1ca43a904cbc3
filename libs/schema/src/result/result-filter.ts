import { types } from 'node:util';
import { bytesOf, isRecord } from '#common';
import { isStreamLike } from '../hides-content.js';
import { isAskedFor, type SerializeOptions, serializersOf } from '../serializers-of.js';
import { type DtoClass, isOpaque } from '../shape.js';
import { describeIssues, type SchemaResult } from '../standard/standard-schema.js';
import {
  explainNoFields,
  explainUntyped,
  isOwnClass,
  type ResultClass,
  resultClassOf,
  type ResultField,
} from './result-class.js';
import { blankStandIn, fillStandIn, filterJson } from './stand-in.js';

export interface ResultFilterOptions {
  /** The API's `@SerializeOptions`. */
  readonly asked: SerializeOptions;
  /** Hears of a field that would have been sent. */
  readonly onUndeclared: (type: string, field: string) => void;
}

/** Leaves out of one result what its classes do not declare. What has nothing of the kind stays the same object. */
export class ResultFilter {
  /** What stands for each object so far, since entities may refer to each other. */
  private readonly seen = new Map<ResultClass, Map<object, object>>();

  constructor(private readonly options: ResultFilterOptions) {}

  /** `field` is the one that holds the value, if one does. */
  apply(value: unknown, classOf: (value: object) => unknown, field?: ResultField): unknown {
    if (typeof value !== 'object' || value === null) return value;
    const inner = (item: unknown): unknown => this.apply(item, classOf, field);
    if (Array.isArray(value)) return mapIfChanged(value, inner);
    if (!isRecord(value)) {
      if (types.isSet(value)) {
        const items = [...value];
        const filtered = mapIfChanged(items, inner);
        return filtered === items ? value : new Set(filtered);
      }
      if (types.isSetIterator(value) || types.isMapIterator(value))
        return Array.from(value as Iterable<unknown>, inner);
      if (types.isPromise(value)) return handled(value.then(inner));
      if (types.isDate(value) || bytesOf(value) || isStreamLike(value)) return value;
    }

    const type = classOf(value);
    if (!isOwnClass(type)) {
      if (field?.untypedName && !ArrayBuffer.isView(value) && !writesText(value))
        throw new TypeError(explainUntyped(field.untypedName));
      return value;
    }
    const declared = resultClassOf(type);
    const source = types.isMap(value) ? (Object.fromEntries(value) as object) : value;
    if (field && isDictionary(source, field, declared)) {
      const entries = Object.entries(source).map(([key, item]): [string, unknown] => [
        key,
        this.apply(item, classOf, { ...field, reflected: type }),
      ]);
      return types.isMap(value) ? new Map(entries) : Object.fromEntries(entries);
    }
    if (declared.parse) return parsedBy(declared, declared.parse(source));
    if (!declared.hasFields) {
      if ((value instanceof type && 'toJSON' in value) || writesText(value)) return value;
      throw new TypeError(explainNoFields('A result has a', type));
    }
    if (isFlatAndDeclared(source, declared)) return source;
    // A nested row needs a stand-in, since a transform of its holder may read what it leaves out.
    const row = !field && isRecord(source) ? this.ofFlatRow(source, declared) : undefined;
    return row ?? this.ofObject(source, declared, field?.tag);
  }

  /** A plain copy, which is faster than a stand-in. Nothing if a field needs a closer look. */
  private ofFlatRow(row: Record<string, unknown>, declared: ResultClass): object | undefined {
    if ('toJSON' in row) return undefined;
    const copy: Record<string, unknown> = {};
    for (const key of Object.keys(row)) {
      if (declared.flat.has(key) && isFieldless(row[key])) copy[key] = row[key];
      else if (declared.fieldOf(key)) return undefined;
      else this.options.onUndeclared(declared.type.name, key);
    }
    return copy;
  }

  private ofObject(value: object, declared: ResultClass, tag?: string): object {
    const seen = this.seen.get(declared) ?? new Map<object, object>();
    const known = seen.get(value);
    if (known) return known;

    const { toJSON } = value as { toJSON?: unknown };
    const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
    if (typeof json !== 'object' || json === null) return value;
    // The `toJSON` of the declared class itself says what that class sends.
    const hasOtherJson =
      json !== value && toJSON !== Reflect.get(declared.type.prototype, 'toJSON');
    const own =
      !isRecord(value) && serializersOf(value)
        ? resultClassOf(value.constructor as DtoClass)
        : undefined;
    const exposed = own?.exposed ?? [];

    const shown = new Map<string, ResultField | undefined>();
    const hidden: string[] = [];
    for (const key of new Set([...Object.keys(value), ...exposed])) {
      const ownField = own?.fieldOf(key);
      const name = ownField?.exposure?.name ?? key;
      const field = declared.fieldOf(name) ?? declared.fieldOf(key);
      if (field ? this.shows(field, value instanceof declared.type) : name === tag) {
        shown.set(key, field);
        continue;
      }
      hidden.push(key);
      if (!field && !ownField?.isExcluded && !hasOtherJson)
        this.options.onUndeclared(declared.type.name, name);
    }

    const standIn = blankStandIn(
      value,
      hidden.filter((key) => exposed.includes(key)),
    );
    this.seen.set(declared, seen.set(value, standIn));
    let isChanged = hidden.length > 0 || hasOtherJson;
    const fields = new Map<string, unknown>();
    for (const [key, field] of shown) {
      const given = readField(value, key);
      const item = field ? this.apply(given, (each) => field.classOf(each, value), field) : given;
      isChanged ||= !Object.is(item, given);
      if (!Object.is(item, given) || Object.hasOwn(value, key)) fields.set(key, item);
    }
    if (!isChanged) {
      seen.set(value, value);
      return value;
    }

    fillStandIn(standIn, value, fields);
    if (hasOtherJson)
      filterJson(standIn, value, (given) =>
        new ResultFilter(this.options).apply(given, () => declared.type),
      );
    return standIn;
  }

  /** A serializer applies the groups of an instance's class. It cannot know those that apply to any other object. */
  private shows({ isExcluded, exposure }: ResultField, isInstance: boolean): boolean {
    return !isExcluded && (isInstance || !exposure || isAskedFor(exposure, this.options.asked));
  }
}

/** The common case, which needs no copy. */
function isFlatAndDeclared(value: object, { flat }: ResultClass): boolean {
  if ('toJSON' in value || (value.constructor !== Object && serializersOf(value))) return false;
  for (const key in value)
    if (!flat.has(key) || !isFieldless(value[key as keyof object])) return false;
  return true;
}

function isFieldless(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || value instanceof Date) return true;
  return Array.isArray(value) && value.every(isFieldless);
}

/** Whether its `toJSON` gives text or a number, as that of a Decimal or an id does. */
function writesText(value: object): boolean {
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' && typeof toJSON.call(value) !== 'object';
}

/** As a serializer reads it. A getter that throws is left to that, since it may not ask for the field. */
function readField(holder: object, key: string): unknown {
  if (Object.hasOwn(holder, key)) return Reflect.get(holder, key);
  try {
    const value: unknown = Reflect.get(holder, key);
    return typeof value === 'function' ? value.call(holder) : value;
  } catch {
    return undefined;
  }
}

function mapIfChanged(items: unknown[], map: (item: unknown) => unknown): unknown[] {
  const mapped = items.map((item) => map(item));
  return mapped.some((item, index) => !Object.is(item, items[index])) ? mapped : items;
}

/** Whether the class is that of the object's values. Reflection does not tell `Record<string, Item>` from `Item | null`. */
function isDictionary(
  value: object,
  { reflected, tag }: ResultField,
  declared: ResultClass,
): boolean {
  if (!isRecord(value)) return false;
  if (reflected === Map) return true;
  return (
    reflected !== Array &&
    isOpaque(reflected) &&
    !tag &&
    !declared.parse &&
    Object.entries(value).every(([key, item]) => typeof item === 'object' && !declared.fieldOf(key))
  );
}

function parsedBy({ type }: ResultClass, parsed: SchemaResult | Promise<SchemaResult>): unknown {
  const conclude = ({ value, issues }: SchemaResult): unknown => {
    if (!issues) return value;
    throw new TypeError(
      `A part of the result does not fit ${type.name}: ${describeIssues(issues, 'it')}`,
    );
  };
  return 'then' in parsed ? handled(parsed.then(conclude)) : conclude(parsed);
}

/** Whoever writes the result awaits it, unless an interceptor has dropped it by then. */
function handled(promise: Promise<unknown>): Promise<unknown> {
  promise.catch(() => undefined);
  return promise;
}
