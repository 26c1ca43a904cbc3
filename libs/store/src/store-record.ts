import { sha256 } from '#common';
import { failure, MAX_VALUE_BYTES } from '#core';

// The store's format, the same on every back end. A record is JSON under the id `<space>.<key>`,
// both hashed: NATS allows few characters in a key and LMDB few bytes. A space is one owner's.

export const STORE_FORMAT = 1;
export const FORMAT_ID = 'format';
const MAX_KEY_LENGTH = 4096;

export interface Owner {
  readonly plugin: string;
  readonly user?: string;
  readonly chat?: string;
}

export interface Content {
  readonly value: unknown;
  /** In milliseconds since the epoch. NATS 2.9 has no expiry per key, so it is kept here. */
  readonly expires?: number;
}

export interface StoreRecord extends Owner, Content {
  readonly key: string;
}

function digest(parts: unknown[]): string {
  return sha256(JSON.stringify(parts)).slice(0, 32);
}

export function spaceOf({ plugin, user, chat }: Owner): string {
  return digest([plugin, user ?? null, chat ?? null]);
}

export function idOf(owner: Owner, key: string): string {
  return `${spaceOf(owner)}.${digest([key])}`;
}

export function isRecordId(id: string): boolean {
  return id.includes('.');
}

export function encodeRecord(owner: Owner, key: string, { value, expires }: Content): Buffer {
  return Buffer.from(JSON.stringify({ ...owner, key, value, expires }));
}

export function decodeRecord(bytes: Uint8Array): StoreRecord {
  return JSON.parse(
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString(),
  ) as StoreRecord;
}

export function isLive({ expires }: Content): boolean {
  return (expires ?? Infinity) > Date.now();
}

export function checkLimits(key: unknown, content?: Content): void {
  if (typeof key !== 'string' || key.length > MAX_KEY_LENGTH) {
    throw failure(
      'STORE_INPUT_INVALID',
      `A key must be text of at most ${MAX_KEY_LENGTH} characters`,
    );
  }
  const size = content ? Buffer.byteLength(JSON.stringify(content.value)) : 0;
  if (size > MAX_VALUE_BYTES) {
    throw failure(
      'STORE_VALUE_TOO_LARGE',
      `The value for "${key.slice(0, 80)}" has ${size} bytes as JSON, and the limit is ${MAX_VALUE_BYTES}`,
    );
  }
}

export function checkFormat(format: unknown, what: string): void {
  if (format === STORE_FORMAT) return;
  throw failure(
    'STORE_FORMAT_UNKNOWN',
    `${what} has format ${String(format)}, and this FrameX reads format ${STORE_FORMAT}. Upgrade FrameX.`,
  );
}
