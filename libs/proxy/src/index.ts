export { type Detour, UPSTREAM_CHANNEL } from './detour.js';
export { OnProxy, type ProxyFunctionOptions } from './functions/on-proxy.decorator.js';
export { FramexProxyModule } from './proxy.module.js';

/** All that has to do with upstreams. Only a process that has the proxy, or reads a document, loads it. */
export const loadProxy = (): Promise<typeof import('./proxy.js')> => import('./proxy.js');
