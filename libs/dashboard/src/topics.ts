// What members of a cluster ask each other for the dashboard.
export const METRICS_TOPIC = 'metrics';
export const LAST_METRICS_TOPIC = 'last metrics';
export const SETTINGS_TOPIC = 'settings';
export const OVERVIEW_TOPIC = 'overview';
export const CALLS_TOPIC = 'calls';
export const KEEP_TOPIC = 'keep calls';
