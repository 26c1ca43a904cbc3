import { Call, failure } from '#core';
import { toPlain } from '#schema';
import type {
  PluginStore,
  StoreListOptions,
  StoreScope,
  StoreWriteOptions,
} from './plugin-store.js';
import { checkLimits, type Owner, type Records } from './records.js';

export class ScopedStore implements PluginStore {
  constructor(
    private readonly records: Records,
    private readonly owner: Owner,
  ) {}

  async get<Value>(key: string): Promise<Value | undefined> {
    return (await this.records.read(this.owner, key))?.value as Value | undefined;
  }

  async set(key: string, value: unknown, { ttl }: StoreWriteOptions = {}): Promise<void> {
    const content = { value: plainValue(key, value), expires: expiryOf(ttl) };
    await this.records.change(this.owner, key, () => content);
  }

  async delete(key: string): Promise<boolean> {
    let existed = false;
    await this.records.change(this.owner, key, (current) => {
      existed = current !== undefined;
      return undefined;
    });
    return existed;
  }

  async list<Value>(
    prefix = '',
    { limit = Infinity, after }: StoreListOptions = {},
  ): Promise<{ key: string; value: Value }[]> {
    if (!(limit === Infinity || (Number.isInteger(limit) && limit > 0)))
      throw failure('STORE_INPUT_INVALID', 'limit must be a whole number above 0');
    if (after !== undefined) checkLimits(after);
    let entries: { key: string; value: Value }[] = [];
    const page = (): typeof entries =>
      entries.sort((a, b) => (a.key < b.key ? -1 : 1)).slice(0, limit);
    // Keys are stored hashed, so they come in no order. Two pages at most are kept on the way.
    for await (const { key, value } of this.records.scan(this.owner)) {
      if (!key.startsWith(prefix) || (after !== undefined && key <= after)) continue;
      if (entries.push({ key, value: value as Value }) > 2 * limit) entries = page();
    }
    return page();
  }

  async update<Value>(
    key: string,
    change: (current: Value | undefined) => Value | Promise<Value>,
    { ttl }: StoreWriteOptions = {},
  ): Promise<Value> {
    const written = await this.records.change(this.owner, key, async (current) => ({
      value: plainValue(key, await withinCall(change(current?.value as Value | undefined))),
      expires: expiryOf(ttl) ?? current?.expires,
    }));
    return written?.value as Value;
  }

  scope(scope: StoreScope): PluginStore {
    const parts = Object.entries(scope as Record<string, unknown>);
    // An id that is missing by mistake would put one user's data where everyone's is.
    if (
      !parts.length ||
      parts.some(
        ([name, id]) =>
          !['user', 'chat'].includes(name) || !['string', 'number'].includes(typeof id),
      )
    ) {
      throw failure(
        'STORE_INPUT_INVALID',
        'A scope takes `user`, `chat` or both, each as text or a number',
      );
    }
    return new ScopedStore(this.records, {
      ...this.owner,
      ...Object.fromEntries(parts.map(([name, id]) => [name, String(id)])),
    });
  }
}

/** Other writers of the key wait for a change, so one that hangs must end with its call. */
function withinCall<T>(work: T | Promise<T>): T | Promise<T> {
  const call = Call.current();
  return work instanceof Promise && call?.ended === false ? call.race(work) : work;
}

function plainValue(key: string, value: unknown): unknown {
  if (value === undefined)
    throw failure(
      'STORE_INPUT_INVALID',
      `The value for "${key}" is undefined. Store null, or delete the key.`,
    );
  return toPlain(value);
}

function expiryOf(ttl: number | undefined): number | undefined {
  if (ttl === undefined) return undefined;
  if (!(Number.isFinite(ttl) && ttl > 0))
    throw failure('STORE_INPUT_INVALID', 'ttl must be a number of seconds above 0');
  return Date.now() + ttl * 1000;
}
