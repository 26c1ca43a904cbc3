export { FramexCacheModule } from './cache.module.js';
