export { FramexDatabaseModule } from './database.module.js';
