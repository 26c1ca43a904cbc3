export interface StoreScope {
  user?: string | number;
  chat?: string | number;
}

export interface StoreListOptions {
  /** The most entries to give. Default: all. */
  limit?: number;
  /** Only keys that come after this one: the last key of the page before. */
  after?: string;
}

export interface StoreWriteOptions {
  /** Seconds until the key expires. Default: never; `update` keeps the expiry that the key has. */
  ttl?: number;
}

/**
 * A plugin's own JSON values, which outlive the process and which its replicas share.
 *
 * @example
 * const visits = await this.store.scope({ user }).update<number>('visits', (count = 0) => count + 1);
 */
export abstract class PluginStore {
  abstract get<Value = unknown>(key: string): Promise<Value | undefined>;
  abstract set(key: string, value: unknown, options?: StoreWriteOptions): Promise<void>;
  /** Returns whether the key was there. */
  abstract delete(key: string): Promise<boolean>;
  /** In the order of their keys. It stops at its call's deadline. */
  abstract list<Value = unknown>(
    prefix?: string,
    options?: StoreListOptions,
  ): Promise<{ key: string; value: Value }[]>;
  /** Atomic. `change` runs again if another process wrote meanwhile, so keep it free of effects. */
  abstract update<Value>(
    key: string,
    change: (current: Value | undefined) => Value | Promise<Value>,
    options?: StoreWriteOptions,
  ): Promise<Value>;
  /** A store whose keys no other scope sees. */
  abstract scope(scope: StoreScope): PluginStore;
}
