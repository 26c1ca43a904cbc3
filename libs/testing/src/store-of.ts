import type { INestApplicationContext } from '@nestjs/common';
import { suggest } from '#common';
import { ApiRegistry } from '#core';
import { type PluginStore, Records, ScopedStore } from '#store';

/**
 * The store of a plugin, to fill before a test or to look into after it.
 *
 * @example
 * await storeOf(app, 'orders').set('order:1', { id: 1 });
 */
export function storeOf(app: INestApplicationContext, plugin: string): PluginStore {
  const names = app.get(ApiRegistry).plugins.map(({ name }) => name);
  if (!names.includes(plugin))
    throw new TypeError(`The app has no plugin named "${plugin}".${suggest(plugin, names)}`);
  return new ScopedStore(app.get(Records), { plugin });
}
