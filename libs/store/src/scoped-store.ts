import { Call, failure, refuseIfTooLarge } from '#core';
import { toKeptJson } from '#schema';
import type {
  PluginStore,
  StoreListOptions,
  StoreScope,
  StoreWriteOptions,
} from './plugin-store.js';
import type { Records } from './records.js';
import { checkLimits, type Content, type Owner } from './store-record.js';

/** For a change that begins after its call was aborted. Other writers of the key wait for it. */
const CLEAN_UP_SECONDS = 15;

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
    await this.change(key, () => content);
  }

  async delete(key: string): Promise<boolean> {
    let existed = false;
    await this.change(key, (current) => {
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
    prefix = String(prefix);
    // A handler whose client has left may still clean up, but one that is past its deadline reads no more.
    const current = currentCall();
    const isLeft = current?.reason && (current.reason as { status?: number }).status !== 504;
    const call = isLeft ? undefined : current;
    const records = await this.records.list(this.owner, { prefix, after, limit, call });
    return records.map(({ key, value }) => ({ key, value: value as Value }));
  }

  async update<Value>(
    key: string,
    change: (current: Value | undefined) => Value | Promise<Value>,
    { ttl }: StoreWriteOptions = {},
  ): Promise<Value> {
    const written = await this.change(key, async (current) => ({
      value: plainValue(key, await change(current?.value as Value | undefined)),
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
          !['user', 'chat'].includes(name) || !(typeof id === 'string' || Number.isFinite(id)),
      )
    ) {
      throw failure(
        'STORE_INPUT_INVALID',
        'A scope takes `user`, `chat` or both, each as text or a number, and not undefined or NaN',
      );
    }
    return new ScopedStore(this.records, {
      ...this.owner,
      ...Object.fromEntries(parts.map(([name, id]) => [name, String(id)])),
    });
  }

  /** A change that is waiting when its call is aborted is dropped. One that begins later is meant to outlive the call. */
  private change(
    key: string,
    decide: Parameters<Records['change']>[2],
  ): Promise<Content | undefined> {
    const { records, owner } = this;
    const checked: typeof decide = async (current) => {
      await records.checkWriter?.(owner.plugin);
      return decide(current);
    };
    const call = currentCall();
    if (!call?.reason) return records.change(owner, key, checked, call);
    const own = Call.root(call.host, { timeout: CLEAN_UP_SECONDS });
    return records.change(owner, key, checked, own).finally(() => own.end());
  }
}

function currentCall(): Call | undefined {
  const call = Call.current();
  return call?.ended ? undefined : call;
}

/** As `get` will give it. */
function plainValue(key: string, value: unknown): unknown {
  if (value === undefined)
    throw failure(
      'STORE_INPUT_INVALID',
      `The value for "${key}" is undefined. Store null, or delete the key.`,
    );
  try {
    refuseIfTooLarge(value, `The value for "${String(key).slice(0, 80)}"`);
    return JSON.parse(toKeptJson(value));
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    throw failure(
      'STORE_INPUT_INVALID',
      `The value for "${key}" cannot be stored. ${error.message}`,
    );
  }
}

function expiryOf(ttl: number | undefined): number | undefined {
  if (ttl === undefined) return undefined;
  if (!(Number.isFinite(ttl) && ttl > 0))
    throw failure('STORE_INPUT_INVALID', 'ttl must be a number of seconds above 0');
  return Date.now() + ttl * 1000;
}
