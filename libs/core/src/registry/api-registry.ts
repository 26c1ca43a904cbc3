import { Injectable } from '@nestjs/common';
import { failure } from '../errors/failure.js';
import type { Api, ApiSource } from './api.js';
import type { Origin, PluginDescription } from './api-description.js';
import { ApiIndex } from './api-index.js';

/** Something that may offer an API later: an upstream that is down, a worker yet to join. */
export interface Supplier {
  /** Completes "No … offers it yet". */
  readonly name: string;
  couldSupply(api: string): boolean;
}

/** Holds one description per API, whoever owns it and wherever it runs. */
@Injectable()
export class ApiRegistry {
  readonly suppliers: Supplier[] = [];
  /** Plugins whose APIs answer 503 and whose hooks and listeners are passed over. */
  readonly disabled = new Set<string>();
  private readonly sources = new Map<string, ApiSource>();
  private readonly listeners: (() => void)[] = [];
  private current?: ApiIndex;

  /** Built when first needed after a change, so a boot with many plugins builds it once. */
  get index(): ApiIndex {
    return (this.current ??= new ApiIndex(this.sources.values()));
  }

  get plugins(): (PluginDescription & { origin: Origin })[] {
    const plugins = this.index.sources.flatMap(({ plugin, origin }) =>
      plugin ? [{ ...plugin, origin }] : [],
    );
    const first = new Map(plugins.toReversed().map((plugin) => [plugin.name, plugin]));
    return plugins.filter((plugin) => first.get(plugin.name) === plugin);
  }

  set(source: ApiSource): void {
    this.sources.set(source.key, source);
    this.changed();
  }

  delete(key: string): void {
    if (this.sources.delete(key)) this.changed();
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Something derived from the registry, and derived again only after it changes. */
  view<T>(derive: (index: ApiIndex) => T): () => T {
    let cached: { index: ApiIndex; value: T } | undefined;
    return () => {
      const { index } = this;
      if (cached?.index !== index) cached = { index, value: derive(index) };
      return cached.value;
    };
  }

  find(name: string): Api | undefined {
    const apis = this.index.byName.get(name);
    if (apis && apis.length > 1) {
      const choices = apis.map(({ description }) => `"${description.id}"`).join(' or ');
      throw failure('API_NOT_CALLABLE', `"${name}" has several methods. Name one: ${choices}.`);
    }
    return apis?.[0];
  }

  /** The names of what may yet offer an API. */
  suppliersOf(api: string): string[] {
    return this.suppliers.filter((supplier) => supplier.couldSupply(api)).map(({ name }) => name);
  }

  /** The disabled plugin that keeps an API from running, if any. */
  disabledOwner({ description: { plugin, extension } }: Api): string | undefined {
    if (this.disabled.size === 0) return undefined;
    return [plugin, extension].find((name) => name !== undefined && this.disabled.has(name));
  }

  private changed(): void {
    this.current = undefined;
    for (const listener of this.listeners) listener();
  }
}
