export { decodeFully } from './path-readings.js';
export { type PathRule, PathRules } from './path-rules.js';
