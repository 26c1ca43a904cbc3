import { types } from 'node:util';

/** Bytes of any of JavaScript's types, as a Buffer on the same memory. Nothing for an array of wider numbers. */
export function bytesOf(value: unknown): Buffer | undefined {
  if (Buffer.isBuffer(value)) return value;
  if (types.isAnyArrayBuffer(value)) return Buffer.from(value);
  return types.isUint8Array(value) || types.isUint8ClampedArray(value) || types.isDataView(value)
    ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
    : undefined;
}
