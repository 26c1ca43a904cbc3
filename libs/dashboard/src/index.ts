export { FramexDashboardModule } from './dashboard.module.js';
export { keyFileOf, readKey } from './dashboard-key.js';
export { dashboardUrl, loginLink } from './login-link.js';
