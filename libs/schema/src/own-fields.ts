import { types } from 'node:util';
import { isRecord } from '#common';

/** Whether an instance keeps its data in one of its fields, as the model of an ORM does. Its own fields are then its workings. */
export function wrapsData(instance: object, json: Record<string, unknown>): boolean {
  const keys = Object.keys(json);
  return (
    !keys.some((key) => Object.hasOwn(instance, key)) &&
    Object.values(instance).some(
      (field) => isRecord(field) && keys.some((key) => Object.hasOwn(field, key)),
    )
  );
}

/**
 * What an instance's `toJSON` gave, with the plain fields that it has hidden or masked put back. Other instances in it are
 * left to that `toJSON`, since entities refer to each other.
 */
export function withOwnFields(instance: object, json: unknown): unknown {
  if (!isRecord(json) || wrapsData(instance, json)) return json;
  const own = Object.entries(instance).filter(([, item]) => item !== undefined && isPlain(item));
  return { ...json, ...Object.fromEntries(own) };
}

/** The same, as the fields of an argument. Nothing for a value with no `toJSON`, or whose JSON is no object. */
export function fieldsByToJson(value: object): Record<string, unknown> | undefined {
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON !== 'function' || ArrayBuffer.isView(value)) return undefined;
  const json = withOwnFields(value, toJSON.call(value));
  return isRecord(json) ? json : undefined;
}

function isPlain(value: unknown): boolean {
  if (Array.isArray(value)) return value.every(isPlain);
  if (typeof value !== 'object') return typeof value !== 'function';
  return value === null || isRecord(value) || types.isDate(value) || ArrayBuffer.isView(value);
}
