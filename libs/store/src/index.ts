export { pluginStoreProvider } from './plugin-store.provider.js';
export {
  PluginStore,
  type StoreListOptions,
  type StoreScope,
  type StoreWriteOptions,
} from './plugin-store.js';
export { explainBrokerStore } from './store-places.js';
export { Records } from './records.js';
export { ScopedStore } from './scoped-store.js';
export { exportStore, importStore, type Progress } from './store-archive.js';
export { FramexStoreModule } from './store.module.js';
