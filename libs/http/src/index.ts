export { createPluginControllers } from './controllers/create-plugin-controllers.js';
export { FramexAdapter } from './framex-adapter.js';
export { FramexHttpModule } from './http.module.js';
export { setupFramex } from './setup-framex.js';
