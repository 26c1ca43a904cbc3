import { StreamableFile } from '@nestjs/common';
import { isRecord, tagOf } from '#common';

/** A field such as `#cents`, as it is written or as `tsc` or swc compiles it for older targets. */
const PRIVATE_FIELD = /\bthis\.#|__classPrivateField|_class_private_field/;

/** A stream of Node's or of a library's, an Observable, or a file. JSON would show only its workings. */
export function isStreamLike(value: object): boolean {
  const { pipe, on, subscribe, readableWebStream } = value as Record<string, unknown>;
  return typeof pipe === 'function'
    ? typeof (on ?? subscribe) === 'function'
    : value instanceof StreamableFile || typeof readableWebStream === 'function';
}

/** Whether an object holds something of which JSON would show nothing, as a Blob, a Promise or an Error does. */
export function hidesContent(value: object): boolean {
  if (isStreamLike(value)) return true;
  if (Object.values(value).some((item) => item !== undefined && typeof item !== 'function'))
    return false;
  return (
    tagOf(value) !== 'Object' ||
    Symbol.iterator in value ||
    Symbol.asyncIterator in value ||
    hasPrivateFields(value)
  );
}

export function hasPrivateFields(value: object): boolean {
  if (isRecord(value)) return false;
  const prototype = Object.getPrototypeOf(value) as object;
  return PRIVATE_FIELD.test(String(prototype.constructor)) || hasPrivateFields(prototype);
}

export class PromiseInside extends TypeError {}

/** The error for a value that {@link hidesContent}. `key` is the field that holds it. */
export function cannotCarry(value: object, key: string | undefined): TypeError {
  const tag = tagOf(value);
  const isIterable = Symbol.asyncIterator in value;
  const name =
    tag !== 'Object' ? tag : isRecord(value) ? 'iterator' : value.constructor.name || 'object';
  const advice =
    isStreamLike(value) || /^(Blob|File|Response|ReadableStream)$/.test(tag)
      ? 'Read it into a Buffer first, or return it as the whole result.'
      : tag === 'Promise'
        ? 'Await it.'
        : isIterable
          ? 'Add stream: true to send its items, or wrap it in Readable.from() to send its bytes.'
          : 'Give plain data in its place, or give its class a toJSON.';
  return new (tag === 'Promise' ? PromiseInside : TypeError)(
    `JSON cannot carry the ${name}${key ? ` in "${key}"` : ''}. ${advice}`,
  );
}
