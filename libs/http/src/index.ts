export { ApiInvoker } from './controllers/api-invoker.js';
export { createPluginControllers } from './controllers/create-plugin-controllers.js';
export { RunTimeApiController } from './controllers/run-time-api.controller.js';
export { FramexAdapter } from './framex-adapter.js';
export { httpProviders } from './http.providers.js';
export { setupFramex } from './setup-framex.js';
