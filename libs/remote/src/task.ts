import { deserialize, serialize } from 'node:v8';
import { isRecord, messageOf } from '#common';
import { CurrentCall, failure } from '#core';
import type { Declaration } from './declaration.js';
import { canClone } from './error-details.js';

export interface Task {
  readonly declaration: Declaration;
  readonly args: unknown[];
  /** The instance or class of a method. */
  readonly target?: object;
}

interface PackedTask {
  readonly args: unknown[];
  /** The name of the target's class, which may be a subclass of the method's. */
  readonly className?: string;
  readonly data: Record<string, unknown>;
  /** Fields that hold services or functions, and stay behind. */
  readonly absent: string[];
  /** Fields that hold a `CurrentCall`, which is the same anywhere. */
  readonly calls?: string[];
}

function isData(value: unknown, seen = new Set<unknown>()): boolean {
  if (typeof value !== 'object' || value === null)
    return typeof value !== 'function' && typeof value !== 'symbol';
  if (
    seen.has(value) ||
    ArrayBuffer.isView(value) ||
    [Date, RegExp, ArrayBuffer].some((type) => value instanceof type)
  )
    return true;
  seen.add(value);
  if (Array.isArray(value) || value instanceof Map || value instanceof Set)
    return [...value].every((item) => isData(item, seen));
  // An instance with no methods, such as a plugin's settings, loses nothing as a copy.
  for (let level: unknown = value; !isRecord(level);) {
    level = Object.getPrototypeOf(level);
    if (Object.getOwnPropertyNames(level).some((name) => name !== 'constructor')) return false;
  }
  return Object.values(value).every((item) => isData(item, seen));
}

/** Whether the task would find all of its instance's fields elsewhere. */
export function travelsWhole({ target }: Task): boolean {
  return typeof target !== 'object' || Object.values(target).every((value) => isData(value));
}

export function packTask({ declaration, args, target }: Task): Buffer {
  const fields = Object.entries(typeof target === 'object' ? target : {}).map(([name, value]) => ({
    name,
    value: value as unknown,
    travels: isData(value),
  }));
  const packed: PackedTask = {
    args,
    className: target && (typeof target === 'function' ? target : target.constructor).name,
    data: Object.fromEntries(
      fields.filter(({ travels }) => travels).map(({ name, value }) => [name, value]),
    ),
    absent: fields.filter(({ travels }) => !travels).map(({ name }) => name),
    calls: fields.filter(({ value }) => value instanceof CurrentCall).map(({ name }) => name),
  };
  try {
    return serialize(packed);
  } catch (error) {
    const position = args.findIndex((argument) => !canClone(argument)) + 1;
    const culprit = position ? `Argument ${position}` : 'A field';
    throw failure(
      'TASK_FAILED',
      `${culprit} of ${declaration.label} cannot be cloned (${messageOf(error).slice(0, 120)}). Pass plain data, with no functions or live objects.`,
    );
  }
}

/** Runs a packed task in this thread. `classes` are where a subclass may be found. */
export function runTask(
  { body, owner, label }: Declaration,
  bytes: Uint8Array,
  classes: unknown[] = [],
): unknown {
  const { args, className, data, absent, calls = [] } = deserialize(bytes) as PackedTask;
  if (!owner) return Reflect.apply(body, undefined, args);

  const type = [owner.type, ...classes].find(
    (each) => typeof each === 'function' && each.name === className,
  ) as { prototype: object } | undefined;
  if (!type)
    throw failure(
      'TASK_FAILED',
      `${label} was called on a ${className}, which its file does not export. Export that subclass there, or override the method with @Remote().`,
    );
  if (owner.isStatic) return Reflect.apply(body, type, args);

  const instance = Object.assign(Object.create(type.prototype) as object, data);
  for (const name of calls) Reflect.set(instance, name, new CurrentCall());
  for (const name of absent.filter((each) => !calls.includes(each))) {
    Object.defineProperty(instance, name, {
      get() {
        throw failure(
          'TASK_FAILED',
          `${label} uses this.${name}, which is a service or a function and cannot travel to a thread. Pass what it needs as an argument.`,
        );
      },
    });
  }
  return Reflect.apply(body, instance, args);
}
