export { FramexAuthModule } from './auth.module.js';
