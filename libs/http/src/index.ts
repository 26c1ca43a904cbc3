export { createPluginControllers } from './controllers/create-plugin-controllers.js';
export { FramexAdapter } from './framex-adapter.js';
export { FramexHttpModule } from './http.module.js';
export { setupFramex } from './setup-framex.js';
export { declaredPathsOf } from './internals/controller-metadata.js';
export { pathOf, type Target } from './middleware/middleware-scope.js';
export { PluginMiddleware } from './middleware/plugin-middleware.js';
export { onlyValidates } from './controllers/only-validates.js';
export { EnvelopeInterceptor } from './reply/envelope.interceptor.js';
