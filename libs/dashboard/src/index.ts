export { FramexDashboardModule } from './dashboard.module.js';
