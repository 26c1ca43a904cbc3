export { describeDocument } from './document/describe-document.js';
export { readDocumentText } from './document/fetch-document.js';
export { OnProxy, type ProxyFunctionOptions } from './functions/on-proxy.decorator.js';
export { FramexProxyModule } from './proxy.module.js';
export { ProxyPlugin } from './proxy.plugin.js';
export { type Detour, UPSTREAM_CHANNEL } from './detour.js';
