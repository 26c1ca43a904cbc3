export { authProvider } from './auth.provider.js';
