export { describeDocument } from './document/describe-document.js';
export { readDocumentText } from './document/fetch-document.js';
export { ProxyPlugin } from './proxy.plugin.js';
