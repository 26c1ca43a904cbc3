import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { failure, type StoreBackend } from '#core';
import { type Expired, Sweeper } from './sweeper.js';

export const STORE_FORMAT = 1;
const MAX_KEY_LENGTH = 4096;
/** Well under the megabyte that a NATS message may hold. */
const MAX_VALUE_BYTES = 512 * 1024;
const FORMAT_KEY = 'format';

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
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}

function spaceOf({ plugin, user, chat }: Owner): string {
  return digest([plugin, user ?? null, chat ?? null]);
}

function liveRecord(bytes: Uint8Array): StoreRecord | undefined {
  const record = JSON.parse(
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString(),
  ) as StoreRecord;
  return (record.expires ?? Infinity) > Date.now() ? record : undefined;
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

/**
 * The store's format, the same on every back end. A record is JSON under `<owner>.<key>`, both
 * hashed: NATS allows few characters in a key and LMDB few bytes.
 */
export class Records {
  private marked = false;
  /** Changes to one key take turns, so that only other processes can force a retry. */
  private readonly turns = new Map<string, Promise<unknown>>();

  private readonly sweeper: Sweeper;

  constructor(private readonly backend: StoreBackend) {
    this.sweeper = new Sweeper(backend);
  }

  async read(owner: Owner, key: string): Promise<StoreRecord | undefined> {
    checkLimits(key);
    await this.open(false);
    return (await this.load(`${spaceOf(owner)}.${digest([key])}`)).record;
  }

  /** Writes what `decide` returns, or deletes the key if that is nothing. */
  async change(
    owner: Owner,
    key: string,
    decide: (current?: Content) => Promise<Content | undefined> | Content | undefined,
  ): Promise<Content | undefined> {
    checkLimits(key);
    const id = `${spaceOf(owner)}.${digest([key])}`;
    const attempt = async (): Promise<Content | undefined> => {
      await this.open(false);
      for (let round = 1; ; round++) {
        const { record, revision, stored } = await this.load(id);
        const content = await decide(record);
        if (!content && !stored) return undefined;
        checkLimits(key, content);
        await this.open(true);
        const bytes =
          content &&
          Buffer.from(
            JSON.stringify({ ...owner, key, value: content.value, expires: content.expires }),
          );
        if (await this.backend.swap(id, bytes, revision)) return content;
        await sleep(Math.random() * Math.min(round, 20));
      }
    };

    const turn = (this.turns.get(id) ?? Promise.resolve()).then(attempt, attempt);
    this.turns.set(id, turn);
    return turn.finally(() => this.turns.get(id) === turn && this.turns.delete(id));
  }

  /** The live records of one owner, or of all. Expired ones are then deleted in the background. */
  async *scan(owner?: Owner): AsyncGenerator<StoreRecord> {
    await this.open(false);
    const expired: Expired[] = [];
    for await (const batch of this.backend.entries(owner && spaceOf(owner))) {
      for (const { key, bytes, revision } of batch) {
        const record = liveRecord(bytes);
        if (record) yield record;
        else expired.push({ key, revision });
      }
    }
    this.sweeper.add(expired);
  }

  async close(): Promise<void> {
    await this.sweeper.stop();
    await this.backend.close();
  }

  private async load(
    id: string,
  ): Promise<{ record?: StoreRecord; revision: number; stored: boolean }> {
    const { bytes, revision = 0 } = (await this.backend.read(id)) ?? {};
    return { record: bytes && liveRecord(bytes), revision, stored: bytes !== undefined };
  }

  /** Checks the format, and marks a new store with it just before the first write. */
  private async open(writing: boolean): Promise<void> {
    while (!this.marked) {
      const { bytes, revision = 0 } = (await this.backend.read(FORMAT_KEY)) ?? {};
      if (bytes) checkFormat(Number(Buffer.from(bytes).toString()), 'The plugin store');
      if (!bytes && !writing) return;
      this.marked =
        bytes !== undefined ||
        (await this.backend.swap(FORMAT_KEY, Buffer.from(String(STORE_FORMAT)), revision));
    }
  }
}
